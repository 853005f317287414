import pytest

from acquisition.markers import PhaseEnd, PhaseStart, Remark, TrialEnd
from acquisition.trials import events_from_markers, flag_gaps
from acquisition.units import volts_per_unit


def attempt(trial, start_s, status="ok"):
    markers = []
    for offset, phase in enumerate(("listen", "speak")):
        start = PhaseStart(trial=trial, block=1, phase=phase, condition=phase, text="hi", planned_s=1)
        markers += [
            (start_s + offset, start.to_json()),
            (start_s + offset + 1, PhaseEnd(trial=trial, phase=phase)),
        ]
    return [*markers, (start_s + 2, TrialEnd(trial=trial, status=status))]


def statuses(events):
    return [(event.trial, event.status) for event in events if event.trial_type == "listen"]


def test_each_phase_is_a_row_and_other_markers_keep_their_text():
    events = events_from_markers([*attempt(1, 1), (4, Remark(name="note", text="cough")), (5, '{"a": 1}')], 9)
    assert [(e.onset, e.duration, e.trial_type, e.text, e.status) for e in events] == [
        (1, 1, "listen", "hi", "ok"),
        (2, 1, "speak", "hi", "ok"),
        (4, 0, "note", "cough", None),
        (5, 0, '{"a": 1}', None, None),
    ]


def test_a_second_end_changes_the_last_attempt_only():
    markers = [
        *attempt(1, 0),
        (2.5, TrialEnd(trial=1, status="repeated")),
        *attempt(1, 3),
        *attempt(2, 6, "bad"),
    ]
    assert statuses(events_from_markers(markers, 9)) == [(1, "repeated"), (1, "ok"), (2, "bad")]


def test_attempts_that_are_never_closed_are_incomplete():
    events = events_from_markers([*attempt(1, 0)[:3], *attempt(1, 3), *attempt(2, 6)[:1]], 6.4)
    assert statuses(events) == [(1, "incomplete"), (1, "ok"), (2, "incomplete")]
    assert [event.duration for event in events] == [1, 1, 1, 1, pytest.approx(0.4)]


def test_a_trial_that_the_eeg_does_not_cover_is_a_gap():
    assert statuses(events_from_markers([*attempt(1, -1), *attempt(2, 2), *attempt(3, 5)], 6)) == [
        (1, "gap"),
        (2, "ok"),
        (3, "gap"),
    ]


def test_a_gap_flags_all_phases_of_the_trials_it_touches():
    events = events_from_markers([*attempt(1, 0), *attempt(2, 3), *attempt(3, 6)], 9)
    assert [event.status for event in flag_gaps(events, [(2.2, 2.4), (4.5, 4.6)])] == ["ok"] * 2 + [
        "gap"
    ] * 2 + ["ok"] * 2
    assert statuses(flag_gaps(events, [(0.5, 0.6), (7.5, 7.6)], only="speak")) == [
        (1, "ok"),
        (2, "ok"),
        (3, "gap"),
    ]


@pytest.mark.parametrize(
    ("unit", "volts"),
    [
        ("uV", 1e-6),
        ("µV", 1e-6),
        ("μV", 1e-6),
        ("microVolts", 1e-6),
        ("V", 1),
        ("mV", 1e-3),
        ("counts", None),
    ],
)
def test_units_as_devices_spell_them(unit, volts):
    assert volts_per_unit(unit) == volts
