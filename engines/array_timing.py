"""When the calls of a program end on the array engine: as soon as their last input has arrived.

A vectorized program is one process, so it waits for the slowest link of each step.
"""

from collections.abc import Sequence

import numpy as np

from ..network.protocol.wire import DATA_HEADER_SIZE
from .array_calls import Meeting, Offer, SwarmResult
from .array_rosters import Term
from .array_traffic import ArrayTraffic
from .transit import Transit


def send_step(transit: Transit, term: Term, offer: Offer) -> None:
    """Work out an offer's `arrivals`, where messages differ in how long they take."""
    assert offer.wiring is not None
    senders, receivers, _ = offer.wiring.recorded.sent
    has_data = not (offer.failure or offer.call.is_silent)
    size = DATA_HEADER_SIZE + (offer.rows[0].nbytes if has_data else 0)
    times, sizes = np.full(len(senders), offer.time), np.full(len(senders), size)
    arrivals = transit.arrivals(times, term.rows[senders], term.rows[receivers], sizes)
    if len(term.members) > 1:
        offer.arrivals = dict(zip(receivers.tolist(), arrivals.tolist(), strict=True))
    else:
        offer.arrivals = {0: float(arrivals.max())} if len(arrivals) else {}


def end_of_step(transit: Transit, meeting: Meeting, reader: Offer) -> float:
    """A step with no input takes the usual delay too, so that a loop on the clock ends."""
    assert reader.wiring is not None
    number, is_alone = reader.communicator.number, len(meeting.offers) == 1
    times = [
        (offer.arrivals or {}).get(number, offer.time + transit.delay)
        for offer in meeting.present(reader.wiring.senders)
        if offer is not reader or is_alone
    ]
    return max(times, default=reader.time + transit.delay)


def ends_of_average(
    transit: Transit,
    term: Term,
    offers: Sequence[Offer],
    result: SwarmResult,
    traffic: ArrayTraffic | None,
) -> list[float]:
    """For each offer. An agent sends a round once it has the inputs of the one before."""
    starts, rows = [offer.time for offer in offers], term.rows
    if result.trajectory is None or (transit.is_uniform and min(starts) == max(starts)):
        if traffic:
            for t, rounds, senders, _, sizes in result.traffic:
                times = max(starts) + transit.delay * np.arange(t, t + rounds)
                traffic.rounds(times[:, None], rows[senders], sizes)
        return [max(starts) + result.rounds * transit.delay] * len(offers)
    ready = np.repeat(starts, len(offers[0].rows))
    for _, rounds, senders, receivers, sizes in result.traffic:
        for _ in range(rounds):
            if traffic:
                traffic.rounds(ready[None, senders], rows[senders], sizes)
            arrivals = transit.arrivals(ready[senders], rows[senders], rows[receivers], sizes)
            np.maximum.at(ready, receivers, arrivals)
    return ready.reshape(len(offers), -1).max(axis=1).tolist()
