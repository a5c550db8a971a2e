//! The constants that tune the elimination. They affect only time and memory, unless their comment says that they
//! protect accuracy. Work is counted in work units: one unit is what a sparse matrix–vector product spends on one
//! entry.

// The cost of a factor

/// The number of multiply-adds in a dense product that take as long as one work unit.
pub(super) const PRODUCT_SPEED: f64 = 16.0;

/// The fixed work of a front, apart from its products.
pub(super) const FRONT_WORK: f64 = 250.0;

/// The work of assembling one entry of a front.
pub(super) const ASSEMBLY_WORK: f64 = 0.6;

/// The work of storing one entry of the factor.
pub(super) const STORAGE_WORK: f64 = 5.0;

/// The work of finding an order by nested dissection and building its tree, for each state and transition.
pub(super) const DISSECTION_WORK: f64 = 60.0;

/// The same work for an order by minimum degree.
pub(super) const MINIMUM_DEGREE_WORK: f64 = 200.0;

/// The same work for a narrow band, which keeps its order.
pub(super) const BAND_WORK: f64 = DISSECTION_WORK / 3.0;

/// With up to this many states, minimum degree is quick and has the least fill, so no other order is tried.
pub(super) const MOST_SPARSE_STATES: usize = 1000;

/// The same holds with up to this many transitions for each state, where the graph is nearly a tree.
pub(super) const MOST_SPARSE_DEGREE: f64 = 2.5;

/// On an irregular mesh with up to this many transitions for each state, minimum degree is tried first, because the
/// layers of a breadth-first search are ragged there. Meshes with more transitions have three dimensions, where nested
/// dissection wins all the same.
pub(super) const MOST_PLANAR_DEGREE: f64 = 8.0;

/// No second order is tried if the first costs at most this many times the work of a square grid. Nor is one tried if
/// the first found no tree, and this many times a grid's memory exceeds the limit. A smaller value finds better orders,
/// for more searches.
pub(super) const GRID_SLACK: f64 = 2.0;

/// A second order is tried only if the factor costs more than this many times the work of ordering by minimum degree. A
/// smaller value tries more orders that cannot repay their work.
pub(super) const LEAST_GAIN: f64 = 4.0;

/// A factor with up to this many entries for each state in one triangle counts as thin: a solve with it costs only a
/// few passes over a vector.
pub(super) const MOST_THIN_ENTRIES: usize = 12;

/// Where a whole factor would not fit in memory, the solve for π does not store the subtrees of at most this work (the
/// *pieces*), and factorises them twice instead. Larger pieces save more memory, and repeat more work.
pub(super) const PIECE: f64 = 2e7;

// Orders

/// A band of up to this half-width keeps its given order. A larger value saves more searches for an order, and adds
/// fill.
pub(super) const NARROW_BAND: usize = 12;

/// A state is *likely* if its π is at least this fraction of the largest. This protects accuracy: solves hold the last
/// state fixed, which amplifies rounding errors unless that state is likely.
pub(super) const LIKELY: f64 = 0.05;

// Nested dissection

/// The number of landmarks, which are the directions in which a part can be cut. More give smaller separators on
/// irregular graphs, at the cost of one breadth-first search each.
pub(super) const LANDMARKS: usize = 4;

/// A state is *dense*, and is eliminated last, if it has more neighbours than this times the square root of the number
/// of states. A smaller value keeps the distances more useful, and enlarges the last front.
pub(super) const DENSE_DEGREE: usize = 8;

/// A state with up to this many neighbours is never dense.
pub(super) const LEAST_DENSE_DEGREE: usize = 64;

/// Parts of up to this many states become one front. Larger ones add arithmetic, and smaller ones overhead.
pub(super) const LEAF: usize = 12;

/// Each side of a cut must hold at least 1/`BALANCE` of the part. A larger value finds smaller separators, and makes
/// deeper trees.
pub(super) const BALANCE: usize = 6;

/// A part gets new landmarks once the thickness of its best cut (the squared size of the separator over the size of the
/// part) has grown by this factor. A smaller value costs more searches, and a larger one adds fill.
pub(super) const DECAY: f64 = 1.4;

/// After a part with more than 1/`LARGE_PART` of all states is cut, its halves are expected to have separators as thin
/// as a square grid's. A larger value costs more searches.
pub(super) const LARGE_PART: usize = 16;

/// Smaller parts get no new landmarks, which would cost more than they gain.
pub(super) const LEAST_PART: usize = 200;

/// The halves of smaller parts are dissected on one thread, because a second would cost more than it gains.
pub(super) const LEAST_THREADED_PART: usize = 16 * LEAST_PART;

// Fronts

/// A step joins the front before it if the front then stores at most this many explicit zeros, plus [`ZERO_SHARE`] of
/// its entries. More zeros add arithmetic, and fewer add fronts to assemble.
pub(super) const FREE_ZEROS: usize = 12;
pub(super) const ZERO_SHARE: f64 = 0.1;

// Panels

/// The most pivots in a panel. More make the product with the rest of the front faster, and the panel itself slower.
pub(super) const MOST_PIVOTS: usize = 48;

// Small classes

/// The most states of a class that is eliminated as one dense matrix. Beyond that, the zeros of a sparse class cost
/// more than finding an order would.
pub(crate) const SMALL: usize = 80;

// The envelope

/// The most tiles in a triangle of an envelope, which then takes 4 MB. Beyond that its left-looking products wait for memory.
pub(super) const MOST_ENVELOPE_TILES: usize = 8192;

/// The work of an envelope's factor: for the product of two tiles, for each tile, and for each step.
pub(super) const TILE_PRODUCT_WORK: f64 = 30.0;
pub(super) const ENVELOPE_TILE_WORK: f64 = 120.0;
pub(super) const ENVELOPE_STEP_WORK: f64 = 20.0;

/// An envelope is taken if its factor costs at most this many passes over the chain: for π, which sweeps might find in that time, and
/// for modes, which would need a search for a better order.
pub(super) const ENVELOPE_PASSES_FOR_PI: f64 = 100.0;
pub(super) const ENVELOPE_PASSES_FOR_MODES: f64 = 250.0;

// Threads

/// The most work of a subtree that is one task for a thread, which bounds the delay of a cancellation.
pub(super) const LARGEST_TASK: f64 = 2e8;

/// A task of the factorisation has at most 1/`TASKS` of one thread's share of the work. A larger value balances the
/// load better, and leaves more fronts above the tasks.
pub(super) const TASKS: usize = 3;

/// A subtree becomes a task only if it has more than 1/`TASK_RANGE` of the work allowed for a task. A larger value runs
/// more small subtrees in parallel, with the overhead of a task for each.
pub(super) const TASK_RANGE: f64 = 64.0;

/// The number of segments (runs of fronts) in a batch, for each thread. More balance the load better, but their Schur
/// complements wait in memory.
pub(super) const BATCH: usize = 8;

/// A factorisation with less work than this is not worth threads.
pub(super) const LEAST_THREADED: f64 = 5e5;

/// A solve with fewer entries than this is not worth threads.
pub(super) const LEAST_THREADED_SOLVE: f64 = 1e5;

/// In a larger solve, each thread gets about this many subtrees. More balance the load better, but leave more fronts
/// above them to a single thread.
pub(super) const SUBTREES: usize = 3;

/// A thread scales about this many entries of a factor at a time. Fewer share the work more evenly, and allocate more
/// often.
pub(super) const SCALED_RUN: usize = 1 << 16;
