"""The estimate of the time left is roughly right, or is not shown."""

import pytest

from tenpy_lanczos.report.log import TimeLeft


@pytest.mark.parametrize("resumed_at", [0.0, 0.95])
def test_a_slow_start_does_not_count(resumed_at):
    clock = TimeLeft(resumed_at)
    assert clock.seconds(100.0, resumed_at) is None
    estimates = {n: clock.seconds(500.0 + n, resumed_at + (1 - resumed_at) * n / 200) for n in range(1, 200)}
    assert estimates[1] is None and estimates[10] is None
    assert all(estimates[n] == pytest.approx(200 - n) for n in range(30, 200))
    assert clock.seconds(701.0, 0.3) is None and clock.seconds(800.0, 0.31) is None
