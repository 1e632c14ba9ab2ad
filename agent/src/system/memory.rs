//! Makes glibc return freed memory to the kernel, as musl does by default. Otherwise it keeps an
//! arena for each thread, and ends up serving packet buffers from them, which makes all their pages
//! resident.
#![allow(unsafe_code)]

/// Call it before any test.
pub(crate) fn keep_one_small_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: these take no pointers, and may be called at any time.
    unsafe {
        nix::libc::mallopt(nix::libc::M_ARENA_MAX, 1);
        nix::libc::mallopt(nix::libc::M_MMAP_THRESHOLD, 128 * 1024);
    }
}

pub(super) fn release_unused() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and frees only what is unused.
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
