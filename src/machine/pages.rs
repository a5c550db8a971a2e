//! The pages of large buffers.
//!
//! Faulting in a small page costs as much as several passes over its contents. The buffers of one call are therefore
//! packed into huge pages, and the pages that one buffer frees are reused for the next. Like an allocator, the library
//! keeps some idle pages for the next call; the system may reclaim them at any time.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// Address space is mapped in segments of at least this many bytes. Longer segments leave fewer huge pages half used.
const LEAST_SEGMENT: usize = 8 << 20;

/// The most bytes of idle pages that are kept between calls. More saves page faults in the next call, and holds more
/// memory.
const MOST_KEPT_BYTES: usize = 256 << 20;

/// The most separate extents that those pages may form.
const MOST_KEPT_EXTENTS: usize = 256;

const HUGE_PAGE: usize = 2 << 20;

/// Each huge page that is moved may become a mapping of its own, and the system limits the number of mappings in a
/// process. No page is therefore moved while the library has mapped more bytes than this.
const MOST_MOVABLE: usize = 8 << 30;

/// The bytes that are mapped, in all calls and handles.
static MAPPED: AtomicUsize = AtomicUsize::new(0);

/// Buffers start at different offsets within this many bytes. Otherwise a loop over several of them would find them
/// competing for the same cache sets.
const STAGGER: usize = 4096;

/// The difference between the offsets of consecutive buffers. An odd number of cache lines reaches every offset in
/// turn.
const STAGGER_STEP: usize = 5 * super::LINE;

/// A range of mapped addresses that no buffer uses. The addresses from `clean` on have never been written to.
#[derive(Clone, Copy)]
struct Extent {
    start: usize,
    clean: usize,
    end: usize,
}

#[derive(Default)]
struct Spare {
    /// Sorted by address. Adjacent extents are merged, so none touches the next.
    extents: Vec<Extent>,
    /// The bytes that this pool has mapped.
    mapped: usize,
    /// The number of buffers that it has handed out.
    taken: usize,
    /// Whether it has taken over the pages that are kept between calls. A call without large buffers leaves them alone.
    has_kept: bool,
}

/// The spare pages of one call, which all its threads share.
#[derive(Clone, Default)]
pub(crate) struct PagePool(Arc<Mutex<Spare>>);

/// The pages kept between calls. Nobody waits for this lock, so a forked child cannot hang on it.
static KEPT: Mutex<Vec<Extent>> = Mutex::new(Vec::new());

/// The loader calls this when it unloads the library, which would otherwise leave the kept pages mapped for good.
#[used]
#[unsafe(link_section = ".fini_array")]
static ON_UNLOAD: extern "C" fn() = {
    extern "C" fn unmap_kept() {
        release_kept();
    }
    unmap_kept
};

thread_local! {
    static CURRENT: Cell<*const Mutex<Spare>> = const { Cell::new(std::ptr::null()) };
}

impl PagePool {
    /// Runs `work` with this thread's large buffers drawn from the pool.
    pub(crate) fn serve<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(*const Mutex<Spare>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _outer = Restore(CURRENT.replace(Arc::as_ptr(&self.0)));
        work()
    }
}

/// Runs a `request` on the current call's pool. Outside any call, it uses a temporary pool that starts empty.
fn with_spare<T>(request: impl FnOnce(&mut Spare) -> T) -> T {
    // SAFETY: the pointer is set only while `serve` borrows its pool.
    match unsafe { CURRENT.get().as_ref() } {
        Some(spare) => request(&mut spare.lock().unwrap_or_else(PoisonError::into_inner)),
        None => request(&mut Spare { extents: Vec::new(), mapped: 0, taken: 0, has_kept: true }),
    }
}

fn page() -> usize {
    // SAFETY: this only reads a constant of the system.
    (unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize).max(STAGGER)
}

fn rounded(bytes: usize) -> usize {
    (bytes + STAGGER).next_multiple_of(page())
}

fn take_kept() -> Vec<Extent> {
    KEPT.try_lock().map(|mut kept| std::mem::take(&mut *kept)).unwrap_or_default()
}

/// Unmaps the pages that are kept between calls, and returns their size in bytes.
pub(super) fn release_kept() -> usize {
    let kept = take_kept();
    kept.iter().for_each(|extent| unmap(extent.start, extent.end));
    kept.iter().map(|extent| extent.end - extent.start).sum()
}

/// Unmaps all idle pages, when address space has run short.
pub(super) fn release_idle() {
    with_spare(Spare::release_all);
}

/// Allocates `bytes`, provided that the `headroom` is left. Returns their address, and the number of leading bytes that
/// may be non-zero.
pub(super) fn take(bytes: usize, headroom: usize) -> Option<(*mut u8, usize)> {
    with_spare(|spare| {
        if !std::mem::replace(&mut spare.has_kept, true) {
            take_kept().into_iter().for_each(|extent| add(&mut spare.extents, extent));
        }
        let extent = spare.take(rounded(bytes), headroom)?;
        spare.taken += 1;
        let start = extent.start + spare.taken * STAGGER_STEP % STAGGER;
        Some((std::ptr::with_exposed_provenance_mut(start), extent.clean.saturating_sub(start).min(bytes)))
    })
}

/// # Safety
/// `start` must have come from `take(bytes)`, in any call, and nothing may use that memory again.
pub(super) unsafe fn give_back(start: *mut u8, bytes: usize) {
    let start = start.addr() / STAGGER * STAGGER;
    let end = start + rounded(bytes);
    with_spare(|spare| add(&mut spare.extents, Extent { start, clean: end, end }));
}

/// Gives back the part of an allocation beyond its first `kept` bytes. Returns the size with which the rest must later
/// be given back.
///
/// # Safety
/// As for [`give_back`], applied to the part that is given back. `kept` must not exceed `bytes`.
pub(super) unsafe fn trim(start: *mut u8, bytes: usize, kept: usize) -> usize {
    let [start, end] = [kept, bytes].map(|bytes| start.addr() / STAGGER * STAGGER + rounded(bytes));
    if start < end {
        with_spare(|spare| add(&mut spare.extents, Extent { start, clean: end, end }));
    }
    kept
}

impl Spare {
    /// Takes `length` bytes from the extent that fits best, preferring pages that are already in memory. It maps a new
    /// segment if no extent is long enough.
    fn take(&mut self, length: usize, headroom: usize) -> Option<Extent> {
        let best = |extents: &[Extent]| {
            let fitting = extents.iter().enumerate().filter(|(_, extent)| extent.end - extent.start >= length);
            let cost =
                |extent: &Extent| (length.saturating_sub(extent.clean - extent.start), extent.end - extent.start);
            fitting.min_by_key(|(_, extent)| cost(extent)).map(|(at, _)| at)
        };
        if best(&self.extents).is_none() {
            let generous = length.max(LEAST_SEGMENT).max(self.mapped / 2);
            let segment = map(generous, headroom).or_else(|| {
                self.release_all();
                map(length, headroom)
            })?;
            self.mapped += segment.end - segment.start;
            add(&mut self.extents, segment);
        }
        let at = best(&self.extents)?;
        let Extent { start, mut clean, end } = self.extents.remove(at);
        let cut = start + length;
        // Idle pages are moved into the place of untouched ones, or else unmapped, so that peak memory is no more than
        // the buffers themselves need.
        if MAPPED.load(Relaxed) > MOST_MOVABLE {
            self.release(cut.saturating_sub(clean));
        } else {
            for to in (clean.next_multiple_of(HUGE_PAGE)..cut.min(end / HUGE_PAGE * HUGE_PAGE)).step_by(HUGE_PAGE) {
                let Some(from) = self.idle_huge_page() else { break };
                if !move_page(from, to) {
                    unmap(start, to);
                    unmap(to + HUGE_PAGE, end);
                    return self.take(length, headroom);
                }
                clean = to + HUGE_PAGE;
            }
        }
        if cut < end {
            add(&mut self.extents, Extent { start: cut, clean: clean.max(cut), end });
        }
        Some(Extent { start, clean, end: cut })
    }

    /// Removes from the pool a whole huge page that has been written to, and returns its address.
    fn idle_huge_page(&mut self) -> Option<usize> {
        let first = |extent: &Extent| extent.start.next_multiple_of(HUGE_PAGE);
        let has_one = |extent: &Extent| first(extent) < extent.clean && first(extent) + HUGE_PAGE <= extent.end;
        let at = self.extents.iter().position(has_one)?;
        let (page, Extent { start, clean, end }) = (first(&self.extents[at]), self.extents[at]);
        let next = page + HUGE_PAGE;
        let rests = [Extent { start, clean: page, end: page }, Extent { start: next, clean: clean.max(next), end }];
        self.extents.splice(at..=at, rests.into_iter().filter(|rest| rest.start < rest.end));
        Some(page)
    }

    /// Unmaps every idle page: those of this pool, including any that were only mapped in advance, and those kept
    /// between calls.
    fn release_all(&mut self) {
        self.extents.drain(..).for_each(|extent| unmap(extent.start, extent.end));
        release_kept();
    }

    /// Unmaps extents that have been written to, until at least `bytes` of written pages have been released.
    fn release(&mut self, mut bytes: usize) {
        self.extents.retain(|extent| {
            let goes = bytes > 0 && extent.clean > extent.start;
            if goes {
                bytes = bytes.saturating_sub(extent.clean - extent.start);
                unmap(extent.start, extent.end);
            }
            !goes
        });
    }
}

impl Drop for Spare {
    fn drop(&mut self) {
        if self.extents.is_empty() {
            return;
        }
        let mut kept = KEPT.try_lock().ok();
        for Extent { start, clean, end } in self.extents.drain(..) {
            let mut cut = start;
            if let Some(kept) = kept.as_mut().filter(|kept| kept.len() < MOST_KEPT_EXTENTS && clean > start) {
                let room = MOST_KEPT_BYTES.saturating_sub(kept.iter().map(|extent| extent.end - extent.start).sum());
                // The rest of the last huge page is in memory too.
                cut = clean.next_multiple_of(HUGE_PAGE).min(end).min(start + room);
                if cut > start {
                    offer(start, cut);
                    add(kept, Extent { start, clean: cut, end: cut });
                }
            }
            unmap(cut, end);
        }
    }
}

/// Inserts an extent, and merges it with the extents that it touches.
fn add(extents: &mut Vec<Extent>, mut new: Extent) {
    let joined =
        |a: Extent, b: Extent| Extent { clean: if b.clean > b.start { b.clean } else { a.clean }, end: b.end, ..a };
    let mut at = extents.partition_point(|extent| extent.start < new.start);
    if extents.get(at).is_some_and(|next| next.start == new.end) {
        new = joined(new, extents.remove(at));
    }
    if at > 0 && extents[at - 1].end == new.start {
        at -= 1;
        new = joined(extents.remove(at), new);
    }
    extents.insert(at, new);
}

/// Lets the system reclaim the whole huge pages in a range of idle memory. Offering part of a huge page would make the
/// system split it.
fn offer(start: usize, end: usize) {
    let (first, last) = (start.next_multiple_of(HUGE_PAGE), end / HUGE_PAGE * HUGE_PAGE);
    if first < last {
        // SAFETY: no buffer uses these pages, and one that takes them assumes nothing about their contents.
        unsafe { libc::madvise(std::ptr::with_exposed_provenance_mut(first), last - first, libc::MADV_FREE) };
    }
}

/// Moves the idle huge page at `from` to the untouched address `to`, which takes far less time than faulting in a page
/// there. Returns whether that succeeded. Either way, `from` is unmapped afterwards. After a failure `to` may be
/// unmapped too, and must be left alone.
fn move_page(from: usize, to: usize) -> bool {
    let [old, new] = [from, to].map(std::ptr::with_exposed_provenance_mut::<libc::c_void>);
    // SAFETY: both pages are ours, and no buffer uses them.
    let moved = unsafe { libc::mremap(old, HUGE_PAGE, HUGE_PAGE, libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, new) };
    if moved == new {
        MAPPED.fetch_sub(HUGE_PAGE, Relaxed);
    } else {
        // A system that refuses one move is not asked again.
        MAPPED.fetch_add(MOST_MOVABLE, Relaxed);
        unmap(from, from + HUGE_PAGE);
    }
    moved == new
}

/// Maps at least `length` bytes as whole huge pages, unless that would use up the `headroom`.
fn map(length: usize, headroom: usize) -> Option<Extent> {
    let length = length.next_multiple_of(HUGE_PAGE);
    let total = length + HUGE_PAGE + headroom;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a fresh anonymous mapping touches nothing else.
    let mapping = unsafe { libc::mmap(std::ptr::null_mut(), total, access, flags, -1, 0) };
    if mapping == libc::MAP_FAILED {
        return None;
    }
    MAPPED.fetch_add(total, Relaxed);
    let first = mapping.expose_provenance();
    let start = first.next_multiple_of(HUGE_PAGE);
    unmap(first, start);
    unmap(start + length, first + total);
    // SAFETY: the range is ours, and the advice changes no contents. A refusal is harmless.
    unsafe { libc::madvise(mapping.with_addr(start), length, libc::MADV_HUGEPAGE) };
    Some(Extent { start, clean: start, end: start + length })
}

fn unmap(start: usize, end: usize) {
    if start < end {
        // SAFETY: callers pass only pages that this module has mapped and that no buffer uses.
        unsafe { libc::munmap(std::ptr::with_exposed_provenance_mut(start), end - start) };
        MAPPED.fetch_sub(end - start, Relaxed);
    }
}
