"""Each named model's result is the minimiser of its stated energy."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_oracles import assert_minimises, differences, distance, gradient, lengths, minimum, prior
from phantoms import blocks, rng
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import napari_primaldual as npd
from napari_primaldual import convex
from napari_primaldual._convex.operators.wavelets import Wavelets

EXACT = {"tol": 1e-8, "max_iter": 20_000}
PRIORS = {
    "tv": {},
    "huber": {"huber": 0.05},
    "hessian": {},
    "tgv": {"curvature": 1.5},
    "bandlimited": {"blur": 0.9, "curvature": 0.5},
}


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize(("shape", "spacing"), [((9, 11), (1, 1)), ((4, 6, 5), (2.5, 1, 1))])
def test_regularisers(name, shape, spacing):
    g, own = blocks(shape), PRIORS[name]
    result = npd.denoise(g, regularizer=name, weight=0.07, spacing=spacing, **own, **EXACT)

    def energy(u):
        return distance("gaussian", u, g.ravel()) + 0.07 * prior(name, u, shape, spacing, **own)

    assert_minimises(energy, result.image)
    assert result.report.history[-1].energy == pytest.approx(
        minimum(energy(cp.Variable(g.size))), 1e-4
    )


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
@pytest.mark.parametrize("count", [1, 4])
def test_data_terms_of_one_frame_and_of_several(noise, count):
    frames = rng().poisson(6 * blocks((8, 9), 0), (count, 8, 9)).astype(float)
    keywords = {"noise": noise, "weight": 0.4 * count, **EXACT}
    result = npd.fuse(frames, **keywords) if count > 1 else npd.denoise(frames[0], **keywords)
    assert result.report.history[-1].measure == "gap"

    def energy(u):
        fits = sum(distance(noise, u, frame.ravel()) for frame in frames)
        return fits + 0.4 * count * prior("tv", u, (8, 9))

    assert_minimises(energy, result.image, constraints=lambda u: [u >= 0])


def test_coupled_channels():
    g = np.stack([blocks((7, 8), seed=seed) for seed in range(3)])
    found = npd.denoise(g, axes="CYX", couple_channels=True, weight=0.1, **EXACT).image

    def energy(u):
        coupled = lengths(gradient(u, g.shape)[1:])
        by_pixel = cp.norm(cp.reshape(coupled, (3, 56), "C"), 2, axis=0)
        return distance("gaussian", u, g.ravel()) + 0.1 * cp.sum(by_pixel)

    assert_minimises(energy, found)


def test_smoothing_along_time():
    g = blocks((4, 6, 7))
    found = npd.denoise(g, axes="TYX", smooth_time=0.5, weight=0.1, **EXACT).image
    assert_minimises(
        lambda u: distance("gaussian", u, g.ravel()) + 0.1 * prior("tv", u, g.shape, (2, 1, 1)),
        found,
    )


def test_the_weight_is_that_of_scikit_image():
    g = blocks((24, 24))
    theirs = denoise_tv_chambolle(g, 0.1, eps=0, max_num_iter=5000)
    np.testing.assert_allclose(npd.denoise(g, weight=0.1, **EXACT).image, theirs, atol=1e-3)


@pytest.mark.parametrize("name", [*PRIORS, "spline"])
def test_exact_inpainting(name):
    g, own = blocks((10, 12), 0.02), PRIORS.get(name, {})
    known = rng().random(g.shape) < 0.6
    found = npd.inpaint(g, ~known, regularizer=name, **own, **EXACT).image
    assert np.array_equal(found[known], g[known])

    def energy(u):
        if name != "spline":
            return prior(name, u, g.shape, **own)
        laplacian = sum(d.T @ d for d in differences(g.shape))
        return cp.sum_squares(laplacian @ u) + 0.49 * cp.sum_squares(
            cp.vstack(gradient(u, g.shape))
        )

    assert_minimises(energy, found, constraints=lambda u: [u[known.ravel()] == g[known]])


@pytest.mark.parametrize(("noise", "factor"), [("gaussian", 1), ("poisson", 1), ("gaussian", 2)])
def test_deconvolution_and_zoom(noise, factor):
    """The unknown has a margin, as wide as the blur's reach, that the image does not show."""
    psf, g = np.array([[0, 1, 0], [2, 8, 1], [0, 3, 1]]) / 16, abs(blocks((6, 7), 0.03))
    keywords = {"psf": psf, "noise": noise, "weight": 0.01, "recenter": False, **EXACT}
    result = npd.zoom(g, factor, **keywords) if factor > 1 else npd.deconvolve(g, **keywords)
    shape, inner = tuple(factor * (n + 2) for n in g.shape), (slice(factor, -factor),) * 2

    def seen(u):
        blurred = ndimage.convolve(u.reshape(shape), psf)[inner]
        return blurred.reshape(6, factor, 7, factor).mean((1, 3)).ravel()

    u = cp.Variable(np.prod(shape))
    a = np.array([seen(e) for e in np.eye(u.size)]).T
    energy = distance(noise, a @ u, g.ravel()) + 0.01 * prior("tv", u, shape)
    shown = np.arange(u.size).reshape(shape)[inner].ravel()
    reached = minimum(energy, [u >= 0, u[shown] == result.image.ravel()])
    assert reached == pytest.approx(
        minimum(energy, [u >= 0]), 2e-4 if noise == "gaussian" else 1e-5
    )


@pytest.mark.parametrize("classes", [2, 3])
def test_the_potts_relaxation(classes):
    maps, shape = rng().uniform(0.1, 1, (classes, 7, 8)), (7, 8)
    result = npd.segment(maps[0], probabilities=maps, weight=0.15, edges=0, tol=1e-7)
    costs = np.log(maps.max(0) / maps).reshape(classes, -1)
    u = cp.Variable(costs.shape)
    borders = sum(prior("tv", share, shape) for share in u)
    least = minimum(cp.sum(cp.multiply(costs, u)) + 0.075 * borders, [u >= 0, cp.sum(u, 0) == 1])
    # With two labels, the cost of the first is left out as a constant.
    constant = costs[0].sum() * (classes == 2)
    assert result.report.history[-1].energy + constant == pytest.approx(least, 1e-4)
    clear = u.value.max(0) > 0.6
    assert np.array_equal(result.labels.ravel()[clear], u.value.argmax(0)[clear] + 1)
    assert len(np.unique(result.labels)) == classes


def noise_scale(g, camera):
    """(v / v₀)^¼, where v is the variance at g blurred by 1.5 pixels."""
    blurred, inside = (
        ndimage.gaussian_filter(a, 1.5, mode="constant", radius=4) for a in (g, np.ones_like(g))
    )
    variance, typical = (
        camera.read_noise**2 + camera.gain * (level - camera.offset)
        for level in (blurred / inside, camera.level)
    )
    return (variance / typical) ** 0.25


CAMERA = npd.Camera(gain=2.0, offset=10.0, read_noise=3.0, level=60.0)
COUNTS = 10.0 + 2 * rng().poisson(150 * blocks((9, 11), 0) ** 3)


def test_a_camera_makes_the_weight_follow_the_noise():
    found = npd.denoise(COUNTS, noise=CAMERA, weight=6, **EXACT).image
    weights = 6 * noise_scale(COUNTS, CAMERA).ravel()
    assert_minimises(
        lambda u: distance("gaussian", u, COUNTS.ravel()) + weights @ lengths(gradient(u, (9, 11))),
        found,
    )


def test_with_wavelets_a_camera_weights_the_data_instead():
    found = npd.denoise(COUNTS, noise=CAMERA, regularizer="wavelet", weight=1, **EXACT).image
    transform = Wavelets(COUNTS.shape, COUNTS.dtype)
    problem = convex.Problem(
        f=convex.AbsoluteDistance(),
        k=transform,
        g=convex.SquaredDistance(COUNTS, 1 / noise_scale(COUNTS, CAMERA)),
        x0=COUNTS,
    )
    np.testing.assert_allclose(found, convex.solve(problem).x, atol=0.1)
