FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv --without-pip /opt/deadbeat
# The dependencies come first, so that a change to the code does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' >requirements.txt \
 && pip --python /opt/deadbeat install --no-cache-dir --no-compile -c constraints.txt -r requirements.txt \
 && find /opt/deadbeat -type d -name tests -prune -exec rm -r {} +
COPY . .
RUN pip --python /opt/deadbeat install --no-cache-dir --no-deps . \
 && install -m 644 docker/start.py /opt/deadbeat/start.py

FROM python:3.11-slim
RUN groupadd --gid 10001 deadbeat \
 && useradd --uid 10001 --gid 10001 --no-log-init --create-home deadbeat \
 && install -d -o deadbeat -g deadbeat /records
COPY --from=build /opt/deadbeat /opt/deadbeat
ENV PATH=/opt/deadbeat/bin:$PATH
# A small swarm on loopback tests the image, and compiles just the modules that containers load.
RUN deadbeat agent --agents 1 && deadbeat coordinator --help >/dev/null \
 && deadbeat run --agents 2 --out /tmp/test.db && rm /tmp/test.db
USER 10001:10001
WORKDIR /records
ENTRYPOINT ["deadbeat"]
CMD ["--help"]
