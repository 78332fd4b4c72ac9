"""Which frames are admitted, and when a stream is stale."""

import pytest

from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.sequencer import RESYNC_REFUSALS, Sequencer
from stratapam_service.ingest.watchdog import Watchdog


def play(script):
    """`a3` is seq 3 of run a and `3` has no run; `!` is malformed, `~` silence, `|` a hang-up."""
    counters, admitted, silent = StreamCounters(), [], [False]
    sequencer = Sequencer(counters, lambda reason: None, lambda: silent[0])
    for word in script.split():
        if word == "|":
            sequencer.disconnected()
            continue
        silent[0] = word.startswith("~")
        text = word.lstrip("~!")
        run = text[0] if text[:1].isalpha() else None
        seq = int(text.lstrip("abc")) if text else None
        if word.startswith("!"):
            sequencer.refuse("malformed", seq, run)
        elif sequencer.admit(seq, run) is not None:
            admitted.append(text)
    return " ".join(admitted), counters


@pytest.mark.parametrize(
    ("script", "admitted", "lost", "rejected"),
    [
        ("a7 a8 a11", "a7 a8 a11", 2, 0),
        ("a0 a1 a1 a0 a2", "a0 a1 a2", 0, 2),
        ("a0 a2 a1 a3", "a0 a2 a3", 1, 0),
        ("a0 a4 a2 a2 a1 a5", "a0 a4 a5", 3, 1),
        ("a0 a2 ~a1 ~a0", "a0 a2", 1, 1),
        ("a0 ! a2", "a0 a2", 0, 1),
        ("a0 ! a1 a3", "a0 a1 a3", 1, 1),
        ("a0 !a1 !a2 a5", "a0 a5", 2, 2),
        ("a0 !a1 a1", "a0 a1", 0, 1),
        ("a0 a1 !a0 !b2 a3", "a0 a1 a3", 1, 2),
        ("a0 a2 !a1", "a0 a2", 1, 0),
        ("a0 a1 b0 a2 b1 a4 b2", "a0 a1 b0 b1 b2", 1, 2),
        ("a0 b0 a1 ~a2 a3", "a0 b0 a2 a3", 0, 1),
        ("a0 b0 c0 a1 b1 c1", "a0 b0 c0 c1", 0, 2),
        ("0 1 2 0 1", "0 1 2 0 1", 0, 0),
        ("0 1 1 2", "0 1 2", 0, 1),
        ("0 1 3 2 4", "0 1 3 4", 1, 0),
        ("0 ~0", "0 0", 0, 0),
        ("0 | 0 0 1", "0 0 1", 0, 1),
        ("0 5 | 1 2", "0 5 1 2", 4, 0),
        ("0 1 | 3 2", "0 1 3", 1, 0),
        ("a0 | a0 a1", "a0 a1", 0, 1),
        ("50 51 0 1 52 2", "50 51 0 1 52 2", 0, 0),
    ],
)
def test_each_frame_is_counted_once(script, admitted, lost, rejected):
    got, counters = play(script)
    assert (got, counters.frames_lost, counters.frames_rejected) == (admitted, lost, rejected)
    assert counters.frames == len(admitted.split())


def test_a_gap_after_a_restart_is_not_taken_for_the_old_run_going_on():
    _, counters = play("30 " + " ".join(map(str, range(29))) + " 31")
    assert (counters.frames_lost, counters.restarts) == (2, 1)


def test_a_restart_with_no_run_is_not_long_taken_for_late_frames():
    admitted, _ = play("0 900 " + " ".join(map(str, range(1, RESYNC_REFUSALS + 3))))
    assert admitted == f"0 900 {RESYNC_REFUSALS + 1} {RESYNC_REFUSALS + 2}"


@pytest.mark.parametrize("upset", ["b0", f"a{2**60}", " ".join(f"a{n}" for n in range(1, 99))])
def test_a_sender_that_persists_is_followed_again(upset):
    """After a passing second sender, a corrupt seq, or a restart that keeps its run's name."""
    admitted, _ = play(
        f"a0 {upset} " + " ".join(f"a{seq}" for seq in range(1, RESYNC_REFUSALS + 3))
    )
    assert admitted.split()[-2:] == [f"a{RESYNC_REFUSALS + 1}", f"a{RESYNC_REFUSALS + 2}"]


@pytest.mark.parametrize(
    ("times", "duration", "patience"),
    [
        ([0, 0.1, 0.2], 0.1, 3),
        ([0], 2.0, 10),
        ([0, 4, 8], 1e-4, 20),
        ([0, 0.1, 0.2, 60], 1e-4, 3),
        ([0, 60], 1e-4, 3),
    ],
)
def test_stale_after_three_seconds_or_five_periods(times, duration, patience):
    watchdog = Watchdog(3.0, 5.0)
    assert not watchdog.expired(1e9)
    for now in times:
        watchdog.reset(now, duration)
    assert not watchdog.expired(times[-1] + patience - 0.01)
    assert watchdog.expired(times[-1] + patience + 0.01)
