from sparekey.delivery.pacer import MAX_PAUSE_SECONDS, Pacer, Pause


class Clock:
    now = 1000.0

    def __call__(self):
        return self.now


def test_a_relay_that_stays_down_is_tried_less_often_but_at_least_every_20_seconds():
    pace, pauses = Pacer(8, clock := Clock()), []
    for _ in range(9):
        assert pace.pause(Pause.DOWN)
        assert not pace.pause(Pause.DOWN)  # another connection that failed in the same outage
        pauses.append(pace.pause_left)
        clock.now += pace.pause_left

    assert pauses == [0.5, 1, 2, 4, 8, 16, MAX_PAUSE_SECONDS, MAX_PAUSE_SECONDS, MAX_PAUSE_SECONDS]
    assert pace.probing
    pace.answered()
    assert not pace.probing


def test_connections_come_back_one_by_one_after_a_421():
    pace, seen = Pacer(4, clock := Clock()), []
    pace.narrow(2)
    for _ in range(6):
        clock.now += 6
        pace.answered()
        seen.append(pace.connections)

    assert seen == [2, 3, 3, 4, 4, 4]
