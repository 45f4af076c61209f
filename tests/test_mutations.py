"""`make mutations` must still find the code that it breaks."""

from support import ROOT

from validation.mutations import FAULTS


def test_each_fault_has_one_place_and_its_tests():
    places = {fault.name: (ROOT / "hpcgaps" / fault.file).read_text().count(fault.right) for fault in FAULTS}
    assert {name for name, count in places.items() if count != 1} == set()
    assert all((ROOT / "tests" / fault.tests).exists() for fault in FAULTS)
