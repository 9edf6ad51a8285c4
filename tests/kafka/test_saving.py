import pytest

from consumers.kafka.saving import Save, write_all
from streamsketch.errors import InputError, UnavailableError


def saves_of(nbytes, outcomes):
    def write(outcome):
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    return [Save(None, 0, None, nbytes, lambda each=each: write(each)) for each in outcomes]


@pytest.mark.parametrize("nbytes", [1, 1 << 30], ids=["one thread", "two threads"])
def test_a_refusal_stops_one_partition_and_a_failed_store_stops_the_rest(nbytes):
    refusal = InputError("wrongly defined")
    write_all(saves := saves_of(nbytes, [True, refusal, None, False]))
    assert [(save.is_done, save.error) for save in saves] == [
        *((True, None), (False, refusal), (False, None), (True, None))
    ]
    write_all(saves := saves_of(nbytes, [UnavailableError("down")] * 2 + [True] * 4))
    assert isinstance(saves[0].error, UnavailableError)
    assert not any(save.is_done for save in saves)
