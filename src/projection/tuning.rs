//! The constants that tune the projection. They trade time against time or memory, unless they say that they guard an answer.

// The chains that it takes

/// Rows must have this many entries on average, and reach this share of the states. On shorter rows levels are cheaper.
pub(super) const LONG_ROWS: (usize, usize) = (100, 16);

// The space

/// The most vectors in a space. A chain that needs more is better served by levels.
pub(super) const MOST_VECTORS: usize = 160;

/// The Ritz pairs cost as much as several products, so they are first found with this many vectors, and then whenever so many more are added.
pub(super) const LOOKS: (usize, usize) = (48, 8);
