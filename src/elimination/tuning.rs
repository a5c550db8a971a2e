//! The constants that tune the elimination. They trade time against time or memory, unless they say that they guard an answer.

// The cost of a factor

/// The multiply-adds of a dense product that take as long as one visit.
pub(super) const PRODUCT_SPEED: f64 = 16.0;

/// The work of a front apart from its products: for itself, for each entry that is assembled, and for each that is stored.
pub(super) const OVERHEADS: [f64; 3] = [250.0, 0.6, 5.0];

/// The work for each state and jump of an order with its tree: by nested dissection, and by minimum degree.
pub(super) const ORDERING: (f64, f64) = (60.0, 200.0);

/// Up to so many states, or so many jumps for each, minimum degree is quick and has the least fill.
pub(super) const SPARSE: (usize, f64) = (1000, 2.5);

/// On an irregular mesh with up to so many jumps for each state, minimum degree is tried first. Layers of equal distance are
/// ragged there. Meshes with more jumps have three dimensions, where dissection wins all the same.
pub(super) const PLANAR: f64 = 8.0;

/// Where a whole factor would not fit, π does without the subtrees of at most this work, and factorises them twice.
/// Larger pieces save more memory, and repeat more work.
pub(super) const PIECE: f64 = 2e7;

// Orders

/// A band this narrow is taken as it stands. Wider saves more searches for an order, and adds fill.
pub(super) const NARROW_BAND: usize = 12;

/// Solves hold the last state fixed, which amplifies rounding unless it has this share of the largest π.
pub(super) const LIKELY: f64 = 0.05;

// Nested dissection

/// The directions in which a part can be cut. More give smaller separators on irregular graphs, for one search each.
pub(super) const LANDMARKS: usize = 4;

/// Parts of up to this many states become one front. Larger ones add arithmetic, and smaller ones overhead.
pub(super) const LEAF: usize = 12;

/// Neither side of a cut may hold less than the inverse of this share of a part. More finds smaller separators, and
/// deeper trees.
pub(super) const BALANCE: usize = 6;

/// A part gets new landmarks once its separator, squared and over its size, has grown by this factor. Less costs
/// searches, and more adds fill.
pub(super) const DECAY: f64 = 1.4;

/// Parts that hold the inverse of this share of all states are held to the separators of a square grid. More costs searches.
pub(super) const LARGE_PART: usize = 16;

/// Smaller parts get no new landmarks and no thread of their own, as either would cost more than it gains.
pub(super) const LEAST_PART: usize = 200;

// Fronts

/// A step joins the front below it if that stores at most so many more zeros, and this share of the front beyond them.
/// More zeros add arithmetic, and fewer add fronts to assemble.
pub(super) const ZEROS: (usize, f64) = (12, 0.1);

// Panels

/// The most pivots in a panel. More make the product with the rest of the front faster, and the panel itself slower.
pub(super) const MOST_PIVOTS: usize = 48;

// Small classes

/// The most states of such a system. Beyond them the zeros of a sparse one cost more than an order would.
pub(crate) const SMALL: usize = 80;

// Threads

/// The most work of a subtree that is one task for a thread, which bounds the delay of a cancellation.
pub(super) const LARGEST_TASK: f64 = 2e8;

/// The segments for each thread that are taken at a time. More balance the load better, but what they leave waits in
/// memory.
pub(super) const BATCH: usize = 8;

/// Less work than this is not worth threads.
pub(super) const LEAST_THREADED: f64 = 5e5;

/// Nor are solves with fewer entries than this. Beyond it each thread gets about so many subtrees; more balance the load
/// better, and leave more fronts above them to one thread.
pub(super) const LEAST_THREADED_SOLVE: f64 = 1e5;
pub(super) const SUBTREES: usize = 3;

/// A thread scales about so many entries of a factor at a time. Fewer share the work more evenly, and allocate more often.
pub(super) const SCALED_RUN: usize = 1 << 16;
