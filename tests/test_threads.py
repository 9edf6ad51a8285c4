import threading

import pytest

from streamsketch.threads import map_in_two_threads


def test_two_threads_work_at_once_and_results_keep_their_order():
    meeting = threading.Barrier(2, timeout=30)

    def square(number):
        meeting.wait()
        return number * number

    assert map_in_two_threads(square, range(6), worth_it=True) == [0, 1, 4, 9, 16, 25]


def test_small_work_stays_in_the_calling_thread():
    threads = map_in_two_threads(lambda _: threading.get_ident(), range(50), worth_it=False)
    assert set(threads) == {threading.get_ident()}


def test_the_earliest_error_is_raised_and_nothing_more_is_begun():
    begun, second_failed = [], threading.Event()

    def fail(number):
        begun.append(number)
        if number == 0:
            assert second_failed.wait(30)
        second_failed.set()
        raise ValueError(number)

    with pytest.raises(ValueError, match="0"):
        map_in_two_threads(fail, range(6), worth_it=True)
    assert sorted(begun) == [0, 1]
