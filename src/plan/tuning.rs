//! The constants that tune the planner. They trade time against time or memory, and never change a verdict.
//!
//! A *layer* is a level set of a breadth-first search. A *pass* is the work of one sparse matrix-vector product.

// Estimates

/// The number of cycles that gain eight digits, on a chain that suits them.
pub(super) const USUAL_CYCLES: f64 = 30.0;

/// The work of the cycles for a further right-hand side, as a share of the first. It has the levels and a start.
pub(super) const FURTHER_SOLVE: f64 = 0.6;

/// Where π is steep the cycles need Newton steps. The whole solve then costs about one plain cycle for this many layers,
/// within the two bounds that follow.
pub(super) const LAYERS_PER_STEEP_CYCLE: f64 = 2.0;
pub(super) const LEAST_STEEP_CYCLES: f64 = 200.0;
pub(super) const MOST_STEEP_CYCLES: f64 = 600.0;

/// Under drift the cycles may do without Newton steps, or serve only the core. Either way π costs about this many cycles.
pub(super) const DRIFTING_CYCLES: f64 = 80.0;

/// A chain drifts if random walks of s steps cross more than this number times √s layers. Diffusion crosses about √s.
pub(super) const DRIFT: f64 = 2.0;

/// The least and the most steps of those walks. More steps show a weaker drift, which matters only on a deep chain.
pub(super) const LEAST_DRIFT_STEPS: usize = 100;
pub(super) const MOST_DRIFT_STEPS: usize = 1000;

/// Without drift, errors leave a chain by diffusion. The sweeps must then cross it once more for each such number of layers.
pub(super) const DIFFUSION: f64 = 40.0;

/// Accelerated sweeps need at least one sweep for this many steps of the time that diffusion takes to cross the chain.
/// A smaller number would rule them out on chains that they solve first.
pub(super) const SWEEP_STEPS: f64 = 4.0;

/// On an irregular mesh a layer is about this many times as long as a good separator.
pub(super) const RAGGED: usize = 3;

/// An iteration costs this much work on any chain, however small. It is also what an exact answer is worth.
pub(super) const OVERHEAD: f64 = 2e6;

/// The most work spent on an elimination that the caller did not ask for, which is about a minute.
pub(super) const LAST_RESORT: f64 = 6e10;

/// No order is sought if the factor is expected to take this many times that work, unless the chain has at most so many
/// transitions for each state that it may be nearly a tree.
pub(super) const HOPELESS_WORK: f64 = 5.0;
pub(super) const HOPELESS_DEGREE: f64 = 5.5;

/// Transition rates that span more than this ratio make a chain stiff: its slowest modes may be out of reach of a cycle.
pub(super) const STIFF_SPAN: f64 = 1e12;

/// A stiff chain with up to this many transitions is eliminated if that takes at most this much work, which is about a second.
pub(super) const MOST_STIFF_TRANSITIONS: usize = 1_000_000;
pub(super) const STIFF_WORK: f64 = 1e9;

/// A factor is likely to be cheap up to this many states, or up to this many transitions for each state.
pub(super) const THIN_STATES: usize = 1000;
pub(super) const THIN_DEGREE: f64 = 2.2;

/// Up to this many transitions, an elimination order is cheap enough to try.
pub(super) const FEW_TRANSITIONS: usize = 30_000;

/// π counts as nearly uniform if the rates into and out of each state agree to this relative difference.
pub(super) const BALANCED_RATES: f64 = 1e-9;

/// If every state restarts at this share of the fastest exit rate, the forward push may find π. Less would take more sweeps.
pub(super) const RESTART_SHARE_FOR_PUSH: f64 = 0.1;

/// From this share on, a polynomial filter for the modes comes before the cycles. Less would take a higher degree.
pub(super) const RESTART_SHARE_FOR_POLYNOMIAL: f64 = 2e-3;

/// It also comes first if the slowest rate of the coarsest level is this share of the fastest exit rate. The cycles gain little there.
pub(super) const FAST_RATE_FOR_POLYNOMIAL: f64 = 0.03;

// The plan for one class

/// If their order has fewer levels than this, the sweeps start before the shape of the chain is looked at.
pub(super) const SHALLOW: usize = 200;

/// An iteration is abandoned when it is expected to need this many times the work of another engine. Forecasts are rough, and
/// mostly too high. The factor falls to its inverse as the iteration uses that work up.
pub(super) const DOUBT: f64 = 2.0;

/// Under drift, the sweeps may spend this share of a dear rival's work before a forecast can end them.
pub(super) const PATIENT_SHARE: f64 = 0.3;

/// A short trial has this many sweeps. It is made if its work, times the factor by which the sweeps are expected to be slower than the
/// cycles, is at most this share of the work of the cycles.
pub(super) const TRIAL_SWEEPS: f64 = 16.0;
pub(super) const TRIAL_ODDS: f64 = 0.6;

/// Once such a trial has cost this share of the other engine, it goes on only if it promises to be clearly faster.
pub(super) const TRIAL_SHARE: f64 = 0.15;

/// With so many right-hand sides to come, the sweeps are not abandoned on a forecast alone.
pub(super) const MANY_SOLVES: usize = 8;

/// A guess at the work of a factor may be off by this factor.
pub(super) const GUESS: f64 = 2.0;

/// The cycles before the first forecast. Fewer abandon a hopeless chain sooner, and a good one by mistake.
pub(super) const WARM_UP: usize = 12;

/// From this many right-hand sides on, sweeps take them as one block. A block costs about as much as this many single vectors.
pub(super) const LEAST_BLOCK: usize = 3;

/// An update keeps its elimination order on a new pattern if the factor then takes at most this many times the work.
pub(super) const KEPT_ORDER_GROWTH: f64 = 1.25;

// The plan for a steep π

/// An iterate of the sweeps has long tails if its logarithm spans more than this.
pub(super) const LONG_TAILS: f64 = 250.0;

/// The core reaches down to this logarithm of the largest flux. A deeper core takes more cycles, and leaves the sweeps less.
pub(super) const CORE_DEPTH: f64 = 80.0;

/// A core is of no use if it has more than this share of the states, or if its inner states span less than this logarithm.
pub(super) const LARGEST_CORE: f64 = 0.8;
pub(super) const LEAST_INNER_DEPTH: f64 = 7.0;

/// The rate of the restart that shows the core, as a share of the fastest exit rate. Its floor must lie below the core.
pub(super) const FLOOR: f64 = 1e-42;

/// The cycles for that rough π end at this estimated error of its logarithm, or after this many.
pub(super) const FLOOR_TOLERANCE: f64 = 100.0;
pub(super) const FLOOR_CYCLES: usize = 16;

// The plan for modes

/// A dense eigensolver comes first up to so many states, without detailed balance and with it. Each mode adds some, up to a limit.
pub(super) const DENSE_STATES: usize = 40;
pub(super) const DENSE_REVERSIBLE_STATES: usize = 110;
pub(super) const DENSE_STATES_PER_MODE: usize = 4;
pub(super) const MOST_DENSE_STATES: usize = 400;

/// The budget of a solve exceeds the most work of the cycles by this, which is about a minute.
pub(super) const SPARE_WORK: f64 = 1e11;

/// A chain on which a polynomial filter is lost is far from normal, and seldom solved by more work. Its budget falls to a few seconds.
pub(super) const WORK_FAR_FROM_NORMAL: f64 = 1e10;

/// The work of one preconditioned iteration on a panel of four vectors, for each state and transition; and of the inner
/// products of two panels, for each state.
pub(super) const CYCLE_WORK_PER_ENTRY: f64 = 10.0;
pub(super) const PANEL_PAIR_WORK: f64 = 12.0;

/// The work of a Krylov step on four vectors: for each entry of the factor, for each state, and for each state and mode.
pub(super) const KRYLOV_WORK_PER_ENTRY: f64 = 2.5;
pub(super) const KRYLOV_WORK_PER_STATE: f64 = 30.0;
pub(super) const KRYLOV_WORK_PER_MODE: f64 = 4.0;

/// A Krylov iteration for k modes takes about k steps more than this.
pub(super) const LEAST_KRYLOV_STEPS: usize = 11;

/// The passes that one product of the polynomial filter with four vectors costs.
pub(super) const FILTER_PASSES: f64 = 1.5;

/// The preconditioned iterations that one mode usually takes: with detailed balance, without it, and where π is steep as well.
pub(super) const REVERSIBLE_ITERATIONS: f64 = 12.0;
pub(super) const IRREVERSIBLE_ITERATIONS: f64 = 14.0;
pub(super) const STEEP_ITERATIONS: f64 = 60.0;

/// More modes lie closer together. With detailed balance this many double the iterations, and further ones add nothing.
/// Without it, each such number adds the iterations of one mode.
pub(super) const REVERSIBLE_CROWDING: f64 = 40.0;
pub(super) const IRREVERSIBLE_CROWDING: f64 = 8.0;

/// π is steep if its logarithm spans more than this.
pub(super) const STEEP_SPAN: f64 = 60.0;

/// From this many modes on, the shape of the chain is worth a search, to see whether a factor would beat the cycles.
pub(super) const MANY_MODES: usize = 4;

/// A factor also separates clusters and resolves rates of any size. So it may cost this many times the work of the cycles:
/// on a thin chain, for few modes, and for many.
pub(super) const THIN_FACTOR_WORTH: f64 = 4.0;
pub(super) const FEW_MODES_FACTOR_WORTH: f64 = 2.0;
pub(super) const MANY_MODES_FACTOR_WORTH: f64 = 1.2;

/// The least relaxation rate that the cycles resolve, as a share of the fastest exit rate: with detailed balance, and without.
pub(super) const LEAST_REVERSIBLE_RATE: f64 = 1e-23;
pub(super) const LEAST_IRREVERSIBLE_RATE: f64 = 1e-16;

/// Traps are looked for if a coarse level has a rate within this factor of that. More costs a search on chains that have none.
pub(super) const TRAP_DOUBT: f64 = 1e9;

/// The share of the tolerance that π may use where traps give the modes, since its error enters their rates twice.
pub(super) const TRAP_PI_SHARE: f64 = 1.0 / 8.0;

/// The cycles see the modes on states down to this weight n·π, with room to spare above the range of a double.
pub(super) const VISIBLE_WEIGHT: f64 = 1e-250;

/// Correctness depends on this. Rarer states hold no mode whose relaxation rate, times their longest mean exit time, is below this.
pub(super) const TAIL_STAY: f64 = 0.9;

/// The highest degree of a polynomial filter: where other engines could serve too, and where none could.
pub(super) const USUAL_DEGREE: usize = 128;
pub(super) const LAST_RESORT_DEGREE: usize = 8192;

/// The iterations that cycles get before a polynomial filter, for a few modes. That is twice what they usually take.
pub(super) const SHORT_TRIAL: usize = 2 * IRREVERSIBLE_ITERATIONS as usize;

/// A polynomial filter is not abandoned for a factor before this many passes, which repay the search for an order.
pub(super) const FILTER_PATIENCE: f64 = 2000.0;

/// Cycles are not abandoned for a factor before this many iterations, because their errors fall late and then fast.
/// The question is asked again after each such interval.
pub(super) const PATIENCE: usize = 40;
pub(super) const PATIENCE_INTERVAL: usize = 4;

/// Modes of least real part are first sought by a polynomial where the bound on (Im μ)²/Re μ is this many times the slowest rate.
pub(super) const WIDE_REGION: f64 = 30.0;

/// The search among the modes of least |μ| is hopeless if a better mode could lie this many times as far out as the last one found.
pub(super) const HOPELESS_RADIUS: f64 = 6.0;

/// With a cheap factor that search goes on whatever the bound, up to this many modes, while they take at most this work.
pub(super) const MOST_NEAREST: usize = 300;
pub(super) const NEAREST_WORK: f64 = 2e9;

/// Where no bound rules out the other modes, all are computed if the chain has no more than this many.
pub(super) const ALL_MODES: usize = 400;

// The plan for several ranks

/// A chain with fewer states and transitions than this is gathered at once, since its messages would cost more than its arithmetic.
pub(super) const LEAST_DISTRIBUTED_WORK: usize = 300_000;

/// With fewer ranks than this, one of them solves a chain sooner than all of them solve it on poor parts, or find better parts.
pub(super) const MANY_RANKS: usize = 8;

/// Parts are poor for the cycles if more than this share of the transitions lead from one to another.
pub(super) const ENTANGLED: f64 = 0.03;

/// The passes over the whole chain that gathering it and dealing out the answer take.
pub(super) const GATHERING_PASSES: f64 = 3.0;

/// A chain is gathered if that and a factor take at most this many times the work of the distributed cycles. One rank has the better
/// estimates and more engines, so it gets the benefit of the doubt.
pub(super) const GATHERED_WORTH: f64 = 4.0;

/// A distributed chain drifts if the parts with this share of its states do. The search in a part often misses a drift that is there.
pub(super) const DRIFTING_SHARE: f64 = 0.2;

/// The classes of a rank's part are small if none has more than this share of its states.
pub(super) const SMALL_CLASSES: f64 = 0.125;

/// However few states a start occupies, uniformisation is expected to touch this share of them.
pub(super) const LEAST_OCCUPIED: f64 = 0.25;

// The shortcuts

/// The passes that detailed balance along a tree takes, the elimination of a band, and one step of the projection.
pub(super) const TREE_PASSES: f64 = 3.0;
pub(super) const BAND_PASSES: f64 = 8.0;
pub(super) const PROJECTION_PASSES: f64 = 1.0;
