"""A process that serves for months gives back what a model took as soon as it is dropped."""

import gc

import numpy as np
import pytest

import pwagp


def use(method):
    rng = np.random.default_rng(0)
    clouds = rng.uniform(-1, 1, (14, 1, 1)) + rng.normal(0, 0.05, (14, 4, 1))
    y = np.sin(2 * clouds).mean(axis=(1, 2)) + rng.normal(0, 0.05, 14)
    model = pwagp.fit(clouds[:12], y[:12], method).append(clouds[12:], y[12:], refit=False)
    model = pwagp.Model.from_state(model.to_state())
    model.predict(clouds[:1], slope=True, tolerance=True)
    model.evaluate()
    model.summary()
    model.suggest("min")


@pytest.mark.parametrize("method", pwagp.METHODS)
def test_no_cycle_of_references_holds_our_objects(method):
    """Arrays do not count towards a collection, so a cycle can hold them for hours."""
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        use(method)
        gc.collect()
        held = {type(item) for item in gc.garbage if type(item).__module__.startswith("pwagp")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert held == set()
