"""Large arrays on the virtual network: scatter and gather, pieces, and slow links."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from stories import kind_of

from deadbeat.agents.rounds.call import Call
from deadbeat.agents.settings import AgentSettings
from deadbeat.engines.scenario import Crash, Scenario
from deadbeat.engines.virtual_network import VirtualNetwork
from deadbeat.network.protocol.wire import (
    MARKER,
    REPEATED,
    Piece,
    data_header,
    piece_fields,
    size_of,
)
from deadbeat.strategies.spec import StrategySpec

KIB = 1024


class Swarm:
    """Host i makes one call with each of `values[i]`, and leaves.

    `rates` gives a host's bytes per second. Pieces queue behind each other, and nothing else does.
    """

    def __init__(self, values, request="mean", *, rates=(), scatters=True, seed=0, **options):
        self.network = network = VirtualNetwork(options.pop("scenario", Scenario()), seed)
        self.rates, self.free_at = dict(rates), defaultdict(float)
        self.sent, self.repeated, self.seen = Counter(), Counter(), Counter()
        self.longest_queue = 0.0
        network.filters.append(self._carry)
        spec = StrategySpec(degree=options.pop("degree", 3))
        agents = sum(len(each[0]) for each in values)
        settings = AgentSettings(agents=agents, strategy=spec, **options)
        flags = np.broadcast_to(scatters, len(values)).tolist()
        self.calls = [
            [Call(x, x.shape[1:], request, flag) for x in each]
            for each, flag in zip(values, flags, strict=True)
        ]
        for row, each in enumerate(values):
            network.add(settings, 0.0, self._program, [f"{row}-{n}" for n in range(len(each[0]))])

    def _program(self, host, finished):
        calls, made = self.calls[host.row], finished.number if finished else 0
        return host.node.submit(calls[made]) if made < len(calls) else host.node.leave()

    def _carry(self, source, target, frame):
        self.sent[source.row] += size_of(frame)
        self.seen[kind_of(frame)] += 1
        if type(frame) is not Piece:
            return 0.0
        if frame.parse().flags & REPEATED:
            self.repeated[source.row] += len(frame.data)
        if source.row not in self.rates:
            return 0.0
        now, seconds = self.network.now, size_of(frame) / self.rates[source.row]
        self.free_at[source.row] = max(self.free_at[source.row], now) + seconds
        self.longest_queue = max(self.longest_queue, self.free_at[source.row] - now)
        return self.free_at[source.row] - now

    def run(self, lost=()):
        """Each host's outcomes."""
        self.network.run(3000)
        hosts = [host for host in self.network.hosts if host.row not in lost]
        assert [(h.state, h.node.error) for h in hosts] == [("exited", None)] * len(hosts)
        return [[call.outcome for call in self.calls[host.row]] for host in hosts]

    def crash_at_first(self, row, is_due):
        """Crash a host as it sends the first piece for which this holds."""

        def watch(source, target, frame):
            if source.row == row and type(frame) is Piece and is_due(frame):
                self.network.schedule_fault(Crash(agent=row, time=self.network.now))
            return 0.0

        self.network.filters.insert(0, watch)


def draw(counts, width, calls=1, dtype=float):
    """Whole numbers, whose sums are exact in any order."""
    random = np.random.default_rng(width)
    return [list(random.integers(-999, 999, (calls, n, width)).astype(dtype)) for n in counts]


def assert_all_got(outcomes, values, reduce=np.mean):
    for call, each in enumerate(zip(*outcomes, strict=True)):
        wanted = reduce(np.concatenate([rows[call] for rows in values]), axis=0)
        for outcome in each:
            assert outcome.failure is None and outcome.is_exact
            np.testing.assert_array_equal(outcome.values, np.tile(wanted, (len(outcome.values), 1)))


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_scatter_and_gather_is_exact_for_any_number_of_agents_and_values(degree):
    for hosts, width in zip(range(1, 12), [5, 1, 33, 2, 101, 64, 0, 75, 3, 99, 50], strict=True):
        values = draw([1] * hosts, width, 2, np.float32)
        swarm = Swarm(values, degree=degree, largest_whole=32)
        assert_all_got(swarm.run(), values)
        assert not swarm.seen["Want"]


@pytest.mark.parametrize(
    ("request_", "reduce"), [("mean", np.mean), ("sum", np.sum), ("min", np.min), ("max", np.max)]
)
@pytest.mark.parametrize("counts", [[3], [2, 1, 4, 1]])
def test_every_operation_works_on_hosts_of_several_agents(request_, reduce, counts):
    values = draw(counts, 41)
    assert_all_got(Swarm(values, request_, largest_whole=32).run(), values, reduce)


@pytest.mark.parametrize("hosts", [5, 8, 16])
def test_an_agent_sends_about_twice_the_array_and_all_get_the_same_bits(hosts):
    values = list(np.random.default_rng(0).normal(size=(hosts, 1, 1, 64 * KIB)))
    swarm = Swarm(values)
    assert len({outcome.values.tobytes() for (outcome,) in swarm.run()}) == 1
    assert max(swarm.sent.values()) <= 2.1 * 512 * KIB


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("huge", [[0], [2, 3], range(7)])
def test_values_near_the_largest_float_do_not_overflow(dtype, huge):
    values, largest = draw([1] * 7, 30, dtype=dtype), np.finfo(dtype).max
    for row in huge:
        values[row][0][0, ::3] = largest
    wanted = sum(rows[0][0].astype(float) / 8 for rows in values) / 7
    for (outcome,) in Swarm(values, largest_whole=32).run():
        np.testing.assert_allclose(outcome.values[0] / 8, wanted, rtol=1e-6)


@pytest.mark.parametrize(("scatters", "confirm_from"), [(True, 0), (True, KIB), (False, KIB)])
@pytest.mark.parametrize("seed", range(3))
def test_pieces_survive_loss_duplication_and_reordering(scatters, confirm_from, seed):
    values = draw([1, 2, 1, 1, 3], 100, 2)
    scenario = Scenario(loss=0.15, duplication=0.1, reordering=0.2, jitter=0.02)
    sizes = {"largest_whole": 64, "confirm_from": confirm_from}
    swarm = Swarm(values, scatters=scatters, seed=seed, scenario=scenario, degree=2, **sizes)
    assert_all_got(swarm.run(), values)
    assert sum(swarm.repeated.values())


def test_only_the_piece_that_was_lost_is_sent_again():
    values, lost = draw([1] * 3, 96 * KIB), []

    def lose(source, target, frame):
        if type(frame) is Piece and frame.parse().offset and not lost:
            lost.append(len(frame.data))
            return np.inf
        return 0.0

    swarm = Swarm(values)
    swarm.network.filters.append(lose)
    assert_all_got(swarm.run(), values)
    assert [sum(swarm.repeated.values())] == lost


@pytest.mark.parametrize("scatters", [True, False])
@pytest.mark.parametrize("slow", [[0], [2], range(4)], ids=["leader", "follower", "all"])
def test_a_call_far_longer_than_the_timeout_evicts_nobody_and_repeats_nothing(scatters, slow):
    values = draw([1] * 4, 128 * KIB, 2)
    rates = dict.fromkeys(slow, 32 * KIB)
    swarm = Swarm(values, rates=rates, scatters=scatters, degree=2, timeout=15)
    assert_all_got(swarm.run(), values)
    assert swarm.network.now > 90
    assert not any(swarm.repeated.values()) and not swarm.seen["Fetch"]


def test_the_window_shrinks_to_suit_a_slow_link():
    swarm = Swarm(draw([1] * 2, 512 * KIB), rates={0: 128 * KIB})
    swarm.network.run(15)
    swarm.longest_queue = 0.0
    swarm.run()
    assert 0 < swarm.longest_queue < 1


@pytest.mark.parametrize("t", range(4))
@pytest.mark.parametrize("victim", [0, 3])
def test_a_crash_in_any_round_ends_in_an_exact_mean(t, victim):
    values = draw([1] * 5, 400, 2)
    swarm = Swarm(values, largest_whole=64)
    swarm.crash_at_first(victim, lambda piece: data_header(piece).round == t)
    outcomes = swarm.run([victim])
    # In the last round some no longer need the victim, and the rest adopt their result.
    values[victim] = values[victim][: t == 3]
    for call in range(2):
        counted = [[rows[call]] for rows in values if call < len(rows)]
        assert_all_got([[each[call]] for each in outcomes], counted)


def cut_off_before_its_last_piece(swarm, victim, reader, last_round):
    """Everyone but the reader can finish the call."""

    def lose(source, target, frame):
        if type(frame) is Piece and (source.row, target.row) == (victim, reader):
            total, offset, _, flags = frame.parse()[-4:]
            if data_header(frame).round == last_round and offset + len(frame.data) == total:
                if sum(not calls[0].outcome for calls in swarm.calls) <= 2 and flags & MARKER:
                    swarm.network.schedule_fault(Crash(agent=victim, time=swarm.network.now))
                return np.inf
        return 0.0

    swarm.network.filters.append(lose)


@pytest.mark.parametrize("reader", [0, 1])
@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_result_that_others_finished_is_fetched_in_pieces(reader, loss):
    values = draw([1] * 3, 64 * KIB)
    rates = dict.fromkeys(range(3), 64 * KIB)
    swarm = Swarm(values, rates=rates, scenario=Scenario(loss=loss), seed=1)
    cut_off_before_its_last_piece(swarm, 2, reader, 1)
    outcomes = swarm.run([2])
    assert_all_got(outcomes, values)
    assert outcomes[reader][0].adopted and swarm.seen["Result"] > 1
    assert loss or swarm.repeated[1 - reader] == 512 * KIB


def test_nobody_finishes_a_confirmed_call_until_all_have_its_result():
    values = draw([1] * 5, 400)
    swarm = Swarm(values, largest_whole=64, confirm_from=0)
    swarm.crash_at_first(3, lambda piece: data_header(piece).round == 3)
    assert_all_got(swarm.run([3]), values[:3] + values[4:])


@pytest.mark.parametrize("reader", [0, 1])
def test_a_member_that_lacks_only_a_confirmation_fetches_nothing(reader):
    values = draw([1] * 3, 400)
    swarm = Swarm(values, confirm_from=0)
    cut_off_before_its_last_piece(swarm, 2, reader, 2)
    outcomes = swarm.run([2])
    assert_all_got(outcomes, values)
    assert outcomes[1 - reader][0].is_confirmed and outcomes[reader][0].adopted
    assert [outcome.rounds for (outcome,) in outcomes] == [2, 2] and not swarm.seen["Result"]


def test_nobody_gives_up_on_a_roster_while_a_result_is_being_fetched():
    values = draw([1] * 5, 128 * KIB)
    swarm = Swarm(values, timeout=15)
    cut_off_before_its_last_piece(swarm, 3, 0, 3)

    def slow_down(source, target, frame):
        if kind_of(frame) == "Fetch":
            swarm.rates[target.row] = 24 * KIB
        return 0.0

    swarm.network.filters.append(slow_down)
    for calls in swarm.calls:
        calls.append(Call(np.ones((1, 2)), (2,)))
    outcomes = swarm.run([3])
    assert_all_got([each[:1] for each in outcomes], values)
    assert swarm.network.now > 40 and outcomes[0][0].adopted
    assert [each[1].communicator.roster.size for each in outcomes] == [4] * 4


@pytest.mark.parametrize("scatters", [True, False])
def test_pieces_that_fit_no_message_are_counted_and_change_nothing(scatters):
    values = draw([1] * 2, 100)
    swarm = Swarm(values, scatters=scatters, largest_whole=64)

    def forge(source, target, frame):
        if type(frame) is Piece and target.row == 0 and not target.node.ledger.dropped:
            head, total = frame[:40], frame.parse().total
            for header, offset, size in (
                (head, total, 8),
                (head, 2, 8),
                (head, 0, 3),
                (head[:20] + b"\xff" + head[21:], 0, 8),
                (head[:24] + b"\xff" + head[25:], 0, 8),
            ):
                piece = Piece(header + piece_fields(total, offset, 0, 0))
                piece.data = memoryview(bytes(size))
                target.node.receive([piece])
            target.node.receive([bytes(frame)])
        return 0.0

    swarm.network.filters.append(forge)
    assert_all_got(swarm.run(), values)
    dropped = swarm.network.hosts[0].node.ledger.dropped
    assert dropped == {"wrong length": 3, "out of range": 2, "truncated": 1}


def test_a_fetch_goes_to_another_source_if_the_first_dies():
    values = draw([1] * 5, 64 * KIB)
    swarm = Swarm(values, rates=dict.fromkeys(range(5), 256 * KIB))
    cut_off_before_its_last_piece(swarm, 3, 0, 3)
    lost = [3]

    def kill_the_source(source, target, frame):
        if kind_of(frame) == "Result" and len(lost) == 1:
            if frame.parse().offset > 300 * KIB:
                lost.append(source.row)
                swarm.network.schedule_fault(Crash(agent=source.row, time=swarm.network.now))
        return 0.0

    swarm.network.filters.append(kill_the_source)
    outcomes = swarm.run(lost)
    assert_all_got(outcomes, values)
    assert len(lost) == 2 and outcomes[0][0].adopted


@pytest.mark.parametrize("odd", [0, 4])
@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ((400, True), (2, False)),
        ((2, False), (400, True)),
        ((400, True), (500, True)),
        ((400, False), (500, False)),
        ((400, True), (400, False)),
    ],
)
def test_calls_that_differ_fail_for_all_whatever_their_algorithms(odd, usual, other):
    kinds = [other if row == odd else usual for row in range(7)]
    values = [[np.zeros((1, width))] for width, _ in kinds]
    swarm = Swarm(values, scatters=[flag for _, flag in kinds], largest_whole=64)
    for calls in swarm.calls:
        calls.append(Call(np.ones((1, 300)), (300,), "mean", True))
    for failed, after in swarm.run():
        assert ("named a strategy" if usual[0] == other[0] else "shape") in failed.failure.mismatch
        assert after.failure is None and (after.values == 1).all()


def test_a_newcomer_waits_past_its_timeout_while_the_call_before_it_moves():
    values = [[np.ones((1, 256 * KIB))] for _ in range(2)]
    swarm = Swarm(values, rates={0: 50 * KIB, 1: 50 * KIB}, timeout=12)
    settings = AgentSettings(timeout=12, create=False, strategy=StrategySpec(degree=3))
    newcomer = swarm.network.add(settings, 2.0, lambda host, call: None)
    swarm.network.run(30)
    assert not swarm.calls[0][0].outcome and newcomer.state == "running"


@pytest.mark.parametrize("finisher", range(3))
def test_nobody_gives_up_at_a_fence_while_others_still_move_pieces(finisher):
    """The finisher waits for no frame, and neither does the newcomer. Each host may lead."""
    values = draw([1] * 3, 32 * KIB, 2)
    swarm = Swarm(values, scatters=False, timeout=12)
    slow = {(finisher + 1) % 3, (finisher + 2) % 3}

    def delay(source, target, frame):
        is_slow = type(frame) is Piece and {source.row, target.row} == slow
        if not is_slow or data_header(frame).call > 1:
            return 0.0
        free_at = max(swarm.free_at[source.row], swarm.network.now) + len(frame.data) / (7 * KIB)
        swarm.free_at[source.row] = free_at
        return free_at - swarm.network.now

    swarm.network.filters.append(delay)
    for host in swarm.network.hosts:
        host.program = lambda host, call: None if call else swarm._program(host, call)
    settings = AgentSettings(timeout=12, create=False, strategy=StrategySpec(degree=3))
    newcomer = swarm.network.add(settings, 2.0, lambda host, call: None)
    swarm.network.run(6)
    host = swarm.network.hosts[finisher]
    assert swarm.calls[finisher][0].outcome and host.node._calls.fence == 1
    swarm.network.act(host, host.node.submit, swarm.calls[finisher][1])
    swarm.network.run(42)
    assert [each.node.error for each in swarm.network.hosts] == [None] * 4
    assert newcomer.node.roster.size == 4
