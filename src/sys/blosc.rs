//! Unpacking with the Blosc library, which has no safe binding that lets its caller bound the output.

use blosc_src::{blosc_cbuffer_validate, blosc_decompress_ctx};

/// `room` is told the size that `packed` claims, and gives a buffer of it. `None` if the data is malformed.
pub(crate) fn unpack<E>(packed: &[u8], room: impl FnOnce(usize) -> Result<Vec<u8>, E>) -> Result<Option<Vec<u8>>, E> {
    let mut claimed = 0;
    // SAFETY: the call reads at most the length that it is given, and writes one size.
    if unsafe { blosc_cbuffer_validate(packed.as_ptr().cast(), packed.len(), &raw mut claimed) } != 0 {
        return Ok(None);
    }
    let mut out = room(claimed)?;
    // SAFETY: Blosc promises that data which passed that check is safe to unpack, and that it writes at most
    // the length that it is given. This form uses no global state.
    let len = unsafe { blosc_decompress_ctx(packed.as_ptr().cast(), out.as_mut_ptr().cast(), out.len(), 1) };
    Ok((usize::try_from(len) == Ok(out.len())).then_some(out))
}
