"""Drawing paths of a model, and reading numbers off them."""

# The modules, in the order in which to read them:
#   dynamics, paths    how a batch of paths moves, from one *stay* in a state to the next
#   varying            the integrals of rates and amounts that vary with time
#   found              the same for a rule, whose states are found on the way
#   meters             what adds up along a path
#   tally              the means and covariances of some *features*, which are numbers read off each path
#   sampler            batches, seeds and executors
#   reachability       what the graph proves, and the *goal*: the states or edges at which a path has arrived
#   stopping           paths that are stopped at a goal
