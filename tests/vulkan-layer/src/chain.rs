use std::ffi::c_void;

use ash::vk;

/// The structure of this type in a chain.
///
/// # Safety
/// `next` is null or the start of a valid chain.
pub unsafe fn find<T: vk::TaggedStructure>(next: *const c_void) -> Option<*mut T> {
    let mut link = next.cast::<vk::BaseInStructure<'_>>();
    // SAFETY: every link begins with its type and the address of the next.
    while let Some(base) = unsafe { link.as_ref() } {
        if base.s_type == T::STRUCTURE_TYPE {
            return Some(link.cast_mut().cast());
        }
        link = base.p_next;
    }
    None
}
