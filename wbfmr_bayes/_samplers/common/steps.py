"""The sizes of the moves that both samplers of the paper's model make."""

# Either kernel moves a gate by this many leapfrog steps, of a random length in this range.
LEAPFROG_STEPS = 4
STEP_SIZES = (0.1, 0.9)
# A Pólya–gamma variable is an infinite sum of exponential ones. Either kernel draws this many, and
# takes the rest at their mean, which leaves out a variance of under 1e-6.
GAMMA_TERMS = 12
# ν and the random intercept's sd move on the log scale, by steps of a random size in this range.
SHAPE_STEPS = (0.03, 1.5)
