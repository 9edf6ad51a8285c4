import itertools
import threading

import pytest

from consumers.kafka.ahead import map_ahead


def test_results_keep_their_order_when_a_later_item_is_done_first():
    second_done = threading.Event()

    def work(number):
        if number == 0:
            assert second_done.wait(30)
        second_done.set()
        return -number

    assert list(map_ahead(work, range(200))) == [-number for number in range(200)]


def test_no_items_give_no_results():
    assert list(map_ahead(str, [])) == []


@pytest.mark.parametrize("failing", ["the source", "the work"])
def test_an_error_comes_after_all_that_was_before_it(failing):
    def step(number, where):
        if number == 5 and where == failing:
            raise ValueError(where)
        return number

    results, items = [], (step(number, "the source") for number in range(10))
    with pytest.raises(ValueError, match=failing):
        results.extend(map_ahead(lambda number: step(number, "the work"), items))
    assert results == [0, 1, 2, 3, 4]


def test_it_takes_only_a_few_ahead_and_leaves_no_thread():
    source, threads = itertools.count(), set()
    results = map_ahead(lambda _: threads.add(threading.current_thread()), source)
    next(results)
    results.close()
    assert next(source) <= 4
    assert threads and not any(thread.is_alive() for thread in threads)
