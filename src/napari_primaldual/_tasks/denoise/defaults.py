"""The empirical constants of `denoise` and `fuse`. `estimate` and `weight_search` apply them.

Those of the search were tuned on the twelve real fields and the simulated cameras under
"Denoising" in docs/benchmarks.md. They only steer it: the weight itself is chosen on the image.
"""

IMPULSE_WEIGHT = 0.7
"""From geometry, not from data: TV-L1 removes specks whose area over perimeter is below the weight,
and so here those of up to 2 x 2 pixels."""
FRAMES_SAMPLED = 64
"""`fuse` measures the mean of at most so many frames. This bounds its reading, and is not tuned."""
LARGEST_DUAL_SCALE = {1: 1.0, 2: 0.1}
"""By the degree of the data term. The dual variables grow with the weight until they balance the
term's slope, which is one for a term of degree one, and about the noise for a square. The latter
is that of the images under "Speed" in docs/benchmarks.md, as a share of their range."""
WIDEST_BOUNDS = 20
"""In spans. The gap's rounding error grows with the bounds on u: one saturated pixel in a dim image
put them 2000 spans apart, and kept the gap at 1e-3 in float32. Beyond this, residuals serve."""

SHAPES = ((0.0, 0.0), (0.7, 0.4), (1.2, 1.0), (1.6, 4.0))
"""The blurs and curvatures that are tried, for specimens from sharp-edged to well oversampled."""
FIRST_SHAPE = 2
"""The search starts with this one."""
CORRELATION_POWER = 1.3
"""Correlation gathers the noise at the coarse scales, where the weight has to match it. The first
weight grows as that gain to this power."""
WEIGHT_FACTOR, WEIGHT_STEPS = 1.6, 6
"""The search moves the weight by this factor, at most so many times."""
TRIAL_TOL, TRIAL_MAX_ITER = 3e-4, 80
"""Each trial of a weight is solved only so far, since only the order of their errors matters."""

# Keeping the light. These were chosen on simulated faint spots, so that the real fields and cameras
# of docs/benchmarks.md lose no PSNR on average. All are in the shortest voxel side.

LIGHT_BLUR = 2.0
"""What was removed comes back under this blur, where the result has structure."""
STRUCTURE_BLURS = (1.0, 2.0)
STRUCTURE_REACH = 2.0
"""Structure is what lies between those two blurs, and counts over this one."""
HALF_LIGHT, HALF_LIGHT_POWER = 0.4, 5
"""Half comes back where the structure has this times the power of the noise that would come too.
Correlated noise leaves blobs that pass for structure, so its coarse gain counts to that power."""
LIGHT_BLUR_EVERYWHERE = 1.2
"""The widest under which the means of regions of 24² move by less than 1% on the real fields."""
