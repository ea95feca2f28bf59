//! Bytes that someone else may change at any moment.
//!
//! Rust assumes that what is behind a `&[u8]` stays the same and that a `&mut [u8]` is alone, and no process can promise
//! either of shared memory. So here it is made of atomic cells, and is copied in and out.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::fmt;
use std::ops::{Deref, Index};
use std::slice::SliceIndex;
use std::sync::atomic::AtomicU8;

use imagepipe_os::mapping::Mapping;

/// Shared memory, for reading. Index it with a range to get a part.
///
/// A peer that writes out of turn can tear what is copied out, but the copy is then yours, and stays as it is.
#[repr(transparent)]
pub struct SharedBytes([AtomicU8]);

/// Shared memory, for writing, and for all that [`SharedBytes`] does. Threads can write parts of it at once.
#[repr(transparent)]
pub struct SharedBytesMut(SharedBytes);

impl SharedBytes {
    pub(crate) fn of(mapping: &Mapping) -> &Self {
        // SAFETY: the range is mapped while it is borrowed, any byte is a valid cell, and this type stores nothing.
        Self::over(unsafe { std::slice::from_raw_parts(mapping.as_ptr().cast(), mapping.length()) })
    }

    fn over(cells: &[AtomicU8]) -> &Self {
        // SAFETY: the type is a transparent wrapper.
        unsafe { &*(std::ptr::from_ref(cells) as *const Self) }
    }

    /// The number of bytes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Copies them out.
    ///
    /// # Panics
    ///
    /// If the lengths differ.
    #[track_caller]
    pub fn copy_to_slice(&self, to: &mut [u8]) {
        assert_eq!(self.len(), to.len(), "the source and the destination differ in length");
        // SAFETY: both have that length.
        unsafe { copy(self.start(), to.as_mut_ptr(), self.len()) }
    }

    /// A copy.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.len()];
        self.copy_to_slice(&mut bytes);
        bytes
    }

    fn start(&self) -> *mut u8 {
        self.0.as_ptr().cast_mut().cast()
    }

    /// # Safety
    /// Nothing changes the bytes while the slice lives.
    pub(crate) unsafe fn as_slice(&self) -> &[u8] {
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts(self.start(), self.len()) }
    }
}

impl SharedBytesMut {
    /// `None` for a read-only mapping.
    pub(crate) fn of(mapping: &Mapping) -> Option<&Self> {
        // SAFETY: it is writable.
        mapping.is_writable().then(|| unsafe { Self::over(SharedBytes::of(mapping)) })
    }

    /// # Safety
    /// The bytes are mapped for writing.
    unsafe fn over(bytes: &SharedBytes) -> &Self {
        // SAFETY: the type is a transparent wrapper.
        unsafe { &*(std::ptr::from_ref(bytes) as *const Self) }
    }

    /// Copies bytes in.
    ///
    /// # Panics
    ///
    /// If the lengths differ.
    #[track_caller]
    pub fn copy_from_slice(&self, from: &[u8]) {
        assert_eq!(from.len(), self.len(), "the source and the destination differ in length");
        // SAFETY: both have that length, and these cells are writable.
        unsafe { copy(from.as_ptr(), self.start(), self.len()) }
    }

    /// Copies other shared memory in.
    ///
    /// # Panics
    ///
    /// If the lengths differ.
    #[track_caller]
    pub fn copy_from(&self, from: &SharedBytes) {
        assert_eq!(from.len(), self.len(), "the source and the destination differ in length");
        // SAFETY: both have that length, and these cells are writable.
        unsafe { copy(from.start(), self.start(), self.len()) }
    }

    /// Sets every byte.
    pub fn fill(&self, byte: u8) {
        self.fill_with(|_| [byte]);
    }

    /// Sets each whole group of `N` bytes, such as a pixel, to what `group` gives for its number.
    pub fn fill_with<const N: usize>(&self, mut group: impl FnMut(usize) -> [u8; N]) {
        // Stores to cells cannot be vectorised. A batch can, and is small enough to stay in the nearest cache.
        const BATCH: usize = 256;
        let (mut batch, count) = ([[0; N]; BATCH], self.len() / N);
        for first in (0..count).step_by(BATCH) {
            let batch = &mut batch[..BATCH.min(count - first)];
            batch.iter_mut().enumerate().for_each(|(index, bytes)| *bytes = group(first + index));
            self[first * N..][..batch.len() * N].copy_from_slice(batch.as_flattened());
        }
    }

    /// Each byte by itself. `Relaxed` is enough, since fences put the turns in order.
    pub fn cells(&self) -> &[AtomicU8] {
        &self.0.0
    }

    /// # Safety
    /// Nothing else reads or changes the bytes while the slice lives.
    #[allow(clippy::mut_from_ref)]
    pub(crate) unsafe fn as_mut_slice(&self) -> &mut [u8] {
        // SAFETY: the caller's promise, and these cells are writable.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.len()) }
    }
}

/// `memmove`, hidden from the compiler. To Rust it is then foreign code that moves each byte atomically, which it may
/// not repeat, drop or replace with a later read of the source.
///
/// # Safety
/// `from` is readable and `to` writable for `length` bytes.
unsafe fn copy(from: *const u8, to: *mut u8, length: usize) {
    unsafe extern "C" {
        fn memmove(to: *mut c_void, from: *const c_void, length: usize) -> *mut c_void;
    }
    static MOVE: unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void = memmove;
    // SAFETY: the static is initialized, and the caller vouches for the ranges.
    unsafe { std::ptr::read_volatile(&MOVE)(to.cast(), from.cast(), length) };
}

impl<R: SliceIndex<[AtomicU8], Output = [AtomicU8]>> Index<R> for SharedBytes {
    type Output = Self;

    #[track_caller]
    fn index(&self, range: R) -> &Self {
        Self::over(&self.0[range])
    }
}

impl<R: SliceIndex<[AtomicU8], Output = [AtomicU8]>> Index<R> for SharedBytesMut {
    type Output = Self;

    #[track_caller]
    fn index(&self, range: R) -> &Self {
        // SAFETY: it is a part of these.
        unsafe { Self::over(&self.0[range]) }
    }
}

impl Deref for SharedBytesMut {
    type Target = SharedBytes;

    fn deref(&self) -> &SharedBytes {
        &self.0
    }
}

impl fmt::Debug for SharedBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} shared bytes", self.len())
    }
}

impl fmt::Debug for SharedBytesMut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
