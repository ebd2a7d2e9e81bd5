"""Two time-based negotiators who cannot agree, so that all 100 rounds are played."""

import json

from harness import seconds
from negmas import AspirationNegotiator, SAOMechanism, make_issue
from negmas.preferences import AffineUtilityFunction

issues = [make_issue(101, "percent")]


def work():
    mechanism = SAOMechanism(issues=issues, n_steps=100)
    for slope, bias in ((0.01, 0.0), (-0.01, 1.0)):
        utility = AffineUtilityFunction([slope], bias, issues=issues, reserved_value=0.6)
        mechanism.add(AspirationNegotiator(aspiration_type="linear"), preferences=utility)
    state = mechanism.run()
    assert state.agreement is None
    assert state.step >= 99


print(json.dumps({"rate": 1 / seconds(work, 50)}))
