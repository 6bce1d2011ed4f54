import numpy as np

import lddisc


def test_a_softened_force_is_named_although_a_few_close_passes_dwarf_the_rest():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 100, 4, 2))
    x[:, ::10, 1] = x[:, ::10, 0] + 0.1 * rng.normal(size=(20, 10, 2))
    gaps = x[:, :, None] - x[:, :, :, None]
    r = np.linalg.norm(gaps, axis=-1, keepdims=True) + np.eye(4)[..., None]
    a = np.sum(gaps / (r * (r + 0.02) ** 2), axis=3)
    config = {"dynamics": {"order": 2, "normalize": False}, "kernels": {"energy": "unknown"}}
    (law,) = lddisc.learn(config, np.arange(100.0), x, v=rng.normal(size=x.shape), a=a).summary()["laws"]
    assert " 1 / (r * (r + 0.02)^2) " in law


def test_the_shape_of_a_family_is_refined_for_its_weakest_strength():
    rng = np.random.default_rng(0)
    masses = np.array([1, 1e-3, 1e-6])
    x = rng.normal(size=(8, 40, 3, 3)) + 4 * np.eye(3)
    gaps = x[:, :, None] - x[:, :, :, None]
    r = np.linalg.norm(gaps, axis=-1, keepdims=True) + np.eye(3)[..., None]
    a = np.sum(masses[:, None] * gaps * (1 + 1e-6 / r) / r**3, axis=3)
    config = {
        "dynamics": {"order": 2, "normalize": False},
        "kernels": {"energy": "unknown"},
        "parametric": {"kernel": "energy", "method": "joint"},
    }
    model = lddisc.learn(config, np.arange(40.0), x, v=rng.normal(size=x.shape), a=a, types=list("abc"))
    found = np.array([model.summary()["tables"]["strengths"][name]["estimate"] for name in "abc"])
    np.testing.assert_allclose(found / found[0], masses, rtol=1e-5)
