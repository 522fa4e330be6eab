import itertools

import pytest
from combinations import KINDS, PLUGINS, fault


@pytest.mark.parametrize(("first", "second"), list(itertools.combinations(KINDS, 2)))
def test_each_pair_of_choices_solves_or_is_refused_with_the_reason(first, second):
    names = [[name for name, plugin in PLUGINS[kind].items() if plugin["available"]] for kind in (first, second)]
    faults = [fault({first: a, second: b}) for a, b in itertools.product(*names)]
    assert list(filter(None, faults)) == []
