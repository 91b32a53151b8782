"""A sample of the benchmark's sweep: laws, thin layers, radii, the sphere and the globe."""

import pytest
import random_layers


@pytest.mark.parametrize("seed", range(1000, 1018))
def test_the_tolerance_holds(seed):
    labels, error = random_layers.run_case(seed)
    assert error <= 1, labels
