"""With nothing set, "converged" is within 0.3% of the minimiser's range in RMS, and 2% at worst."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_oracles import distance, minimum, prior
from phantoms import blocks, rng, specimen, texture
from scipy import ndimage

import napari_primaldual as npd
from napari_primaldual import convex
from napari_primaldual._tasks.deconvolve import defaults as deconvolve_defaults


def counts(light):
    return rng(5).poisson(light).astype(np.float32)


def beads(shape):
    points = np.zeros(shape)
    points[tuple(slice(n // 4, None, n // 2) for n in shape)] = 9000
    return ndimage.gaussian_filter(points, 1.5) + 2


SCENES = {
    "sparse": counts(beads((40, 44))),
    "dense": counts(5 + 400 * specimen((40, 44))),
    "dim": counts(0.5 + 6 * specimen((40, 44), seed=3)),
    "3D": counts(beads((8, 18, 20))),
}


def with_hole(image, **keywords):
    hole = rng(2).random(image.shape) < 0.2
    hole[..., 6:14, 4:16] = True
    return npd.inpaint(image, hole, **keywords)


MODELS = {
    "denoise": npd.denoise,
    "denoise, TGV": partial(npd.denoise, regularizer="tgv"),
    "denoise, TV-L1": partial(npd.denoise, noise="impulse"),
    "denoise, Poisson": partial(npd.denoise, noise="poisson"),
    "deconvolve": partial(npd.deconvolve, psf=1.5),
    "deconvolve, Poisson": partial(npd.deconvolve, psf=1.5, noise="poisson"),
    "zoom": partial(npd.zoom, factor=2),
    "inpaint": with_hole,
    "inpaint, Hessian": partial(with_hole, regularizer="hessian"),
}


def assert_near(result, minimizer):
    assert result.report.converged, str(result.report)
    error = (np.asarray(result) - minimizer) / np.ptp(minimizer)
    assert np.sqrt(np.mean(error**2)) <= 0.003
    assert abs(error).max() <= 0.02


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("model", MODELS)
def test_the_default_is_near_a_far_longer_run(model, scene):
    call = partial(MODELS[model], SCENES[scene])
    result = call()
    longer = 4 * result.report.history[-1].iteration + 500
    assert_near(result, call(tol=0, max_iter=longer).image)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("name", ["tv", "hessian", "tgv"])
def test_the_default_denoising_is_near_the_minimiser_of_cvxpy(name, noise):
    g = counts(30 * blocks((14, 16), 0))
    weight, own = (4 if noise == "gaussian" else 0.3), {"curvature": 2.0} if name == "tgv" else {}
    u = cp.Variable(g.size)
    minimum(distance(noise, u, g.ravel()) + weight * prior(name, u, g.shape, **own))
    result = npd.denoise(g, regularizer=name, noise=noise, weight=weight)
    assert_near(result, u.value.reshape(g.shape))


@pytest.mark.parametrize(("noise", "weight"), [("gaussian", 0.02), ("poisson", 0.002)])
def test_the_default_deconvolution_of_a_bead_is_near_the_minimiser_of_cvxpy(noise, weight):
    psf = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    shape, inner = (18, 19), (slice(2, -2),) * 2  # The unknown has a margin of the blur's reach.
    g = counts(2 + 4000 * np.pad(psf, ((4, 5), (5, 5))))
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    blur = np.array([ndimage.convolve(unit, psf)[inner].ravel() for unit in units]).T
    u = cp.Variable(np.prod(shape))
    minimum(distance(noise, blur @ u, g.ravel()) + weight * prior("tv", u, shape), [u >= 0])
    result = npd.deconvolve(g, psf, noise=noise, weight=weight)
    assert_near(result, u.value.reshape(shape)[inner])


@pytest.mark.parametrize("side", [1, 2, 3])
def test_saturated_pixels_neither_loosen_the_rule_nor_keep_it_from_being_met(side):
    image = 100 + counts(5 + 30 * blocks((64, 64), 0))
    image[10 : 10 + side, 10 : 10 + side] = 65535
    call = partial(npd.denoise, noise="impulse", strength=2)
    result = call(image)
    if result.report.converged or side < 3:  # Nine such pixels set the scale, and slow the steps.
        assert_near(result, call(image.astype(float), tol=0, max_iter=20_000).image)


@pytest.mark.parametrize("denoise", [{}, {"weight": 0.01}])
@pytest.mark.parametrize("regularizer", ["hessian", "tgv"])
def test_a_wide_hole_that_fills_slowly_is_not_taken_for_settled(regularizer, denoise):
    """A ramp costs these nothing, so it is the minimiser. They may well not reach it in time."""
    ramp, hole = np.indices((96, 96), np.float32)[1], np.pad(np.ones((56, 56)), 20)
    result = npd.inpaint(ramp, hole, regularizer=regularizer, max_iter=1000, **denoise)
    error = abs(result.image - ramp).max() / np.ptp(ramp)
    assert error <= 0.02 or not result.report.converged
    assert error <= 0.02 or denoise  # The exact fill starts from a spline.


@pytest.mark.parametrize("model", ["denoise", "deconvolve"])
def test_a_tolerance_beyond_float32_is_never_met_and_the_report_says_why(model):
    flat = np.full((12, 12), 7.0)  # Its gap and its residuals are exactly zero.
    call = partial(MODELS[model], weight=1.0, tol=1e-9, max_iter=100)
    report = call(flat.astype(np.float32)).report
    assert (report.stop_reason, report.iterations) == ("max_iter", 100)
    assert "pass float64" in str(report)
    assert "Raise the limit" not in str(report)
    assert call(flat).report.converged


def test_the_same_holds_for_a_problem_of_ones_own():
    flat, fit = np.ones((4, 4), np.float32), convex.SquaredDistance(1.0)
    problem = convex.Problem(f=convex.GroupNorm(), k=convex.Gradient(), g=fit, x0=flat)
    for solve in (partial(convex.solve, problem), partial(convex.douglas_rachford, fit, fit, flat)):
        assert solve().report.converged
        report = solve(tol=1e-9, max_iter=40).report
        assert not report.converged
        assert "float32" in str(report)


def iterations_seen(call):
    """The report of a call, and the iterations of each solve as its callback saw them."""
    lasts = []

    def watch(progress):
        if progress.check:
            if not lasts or progress.check.iteration <= lasts[-1]:
                lasts.append(0)
            lasts[-1] = progress.check.iteration

    return call(callback=watch).report, lasts


def test_flow_counts_every_warp_of_every_level_and_does_not_claim_to_converge():
    image = texture((64, 64))
    report, solves = iterations_seen(partial(npd.optical_flow, image, np.roll(image, 2, 0)))
    assert len(solves) > 6
    assert report.iterations == sum(solves)
    assert (report.stop_reason, report.converged) == ("early", False)
    assert "on purpose" in str(report)
    assert "onverged" not in str(report)


def test_inpainting_counts_its_coarse_levels_which_do_not_decide_the_verdict():
    hole = np.pad(np.ones((30, 30)), 9)
    report, solves = iterations_seen(partial(npd.inpaint, blocks((48, 48)), hole))
    assert len(solves) > 2
    assert report.iterations == sum(solves)
    assert report.converged


def test_a_series_reports_its_slowest_frame():
    frames = np.stack([SCENES["dim"], SCENES["dense"]])
    call = partial(npd.denoise, weight=4.0)
    each = [call(frame).report.iterations for frame in frames]
    assert call(frames, axes="TYX").report.iterations == max(each) > min(each)


def test_a_large_stack_stops_early_unless_the_tolerance_is_lowered(monkeypatch):
    call = partial(npd.deconvolve, SCENES["3D"], 1.0)
    monkeypatch.setattr(deconvolve_defaults, "LARGE_STACK", SCENES["3D"].size - 1)
    early, settled = call().report, call(tol=9e-5).report
    assert (early.stop_reason, settled.stop_reason) == ("early", "converged")
    assert early.iterations < settled.iterations
    assert "lower tolerance" in str(early)


def test_segmentation_stops_early_unless_the_tolerance_is_lowered():
    call = partial(npd.segment, blocks((40, 44), 0.2), n_classes=2)
    early, settled, exact = call(), call(tol=5e-6), call(tol=0, max_iter=5000)
    assert early.report.stop_reason == "early"
    assert "lower tolerance" in str(early.report)
    assert np.mean(early.labels != exact.labels) < 0.003
    assert settled.report.converged
    assert np.array_equal(settled.labels, exact.labels)
