"""Small messages from one process to another: `send` and `receive`, beside bare pyzmq."""

import asyncio
import multiprocessing
import secrets
import time
from statistics import median

import msgpack
import zmq

import deadbeat

MESSAGES = 100_000


def value(number):
    return [number, 0.5, 1.5, "state"]


def rate(received):
    """Messages a second, from an iterator that is checked as it is drained."""
    assert next(received) == value(0)
    began = time.perf_counter()
    for number in range(1, MESSAGES):
        assert next(received)[0] == number
    return (MESSAGES - 1) / (time.perf_counter() - began)


def bare_sender(address):
    with zmq.Context() as context, context.socket(zmq.PUSH) as out:
        out.connect(address)
        for number in range(MESSAGES):
            out.send(msgpack.packb(value(number)))


def bare():
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        address = f"tcp://127.0.0.1:{inbox.bind_to_random_port('tcp://127.0.0.1')}"
        sender = multiprocessing.get_context("spawn").Process(target=bare_sender, args=(address,))
        sender.start()
        result = rate(msgpack.unpackb(inbox.recv()) for _ in range(MESSAGES))
    sender.join()
    return result


def blocking_sender(swarm):
    with deadbeat.join_blocking(swarm, agents=2, name="sender") as agent:
        for number in range(MESSAGES):
            agent.send("reader", value(number))


def blocking_reader(swarm):
    with deadbeat.join_blocking(swarm, agents=2, name="reader") as agent:
        return rate(agent.receive().value for _ in range(MESSAGES))


def async_sender(swarm):
    async def send():
        async with deadbeat.join(swarm, agents=2, name="sender") as agent:
            for number in range(MESSAGES):
                await agent.send("reader", value(number))

    asyncio.run(send())


def async_reader(swarm):
    async def receive():
        async with deadbeat.join(swarm, agents=2, name="reader") as agent:
            assert (await agent.receive()).value == value(0)
            began = time.perf_counter()
            for number in range(1, MESSAGES):
                assert (await agent.receive()).value[0] == number
            return (MESSAGES - 1) / (time.perf_counter() - began)

    return asyncio.run(receive())


def ours(send, receive):
    swarm = f"bench-{secrets.token_hex(4)}"
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(swarm,))
    sender.start()
    result = receive(swarm)
    sender.join()
    return result


def compare(launches=3):
    """Messages a second, of bare pyzmq, `join` and `join_blocking`. They take turns."""
    rates = [
        (bare(), ours(async_sender, async_reader), ours(blocking_sender, blocking_reader))
        for _ in range(launches)
    ]
    return [median(column) for column in zip(*rates, strict=True)]
