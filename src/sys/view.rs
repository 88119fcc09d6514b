//! Typed views of an untyped value.

/// Declares a struct that is `$inner` under another name, with parameters that take no room, and
/// gives it `of`, which casts a reference.
macro_rules! view {
    ($(#[$doc:meta])* pub struct $name:ident<T, const D: usize> { $visible:vis $field:ident: $inner:ty }) => {
        $(#[$doc])*
        #[repr(transparent)]
        pub struct $name<T, const D: usize> {
            $visible $field: $inner,
            cell: std::marker::PhantomData<T>,
        }

        impl<T, const D: usize> $name<T, D> {
            #[inline(always)]
            #[allow(unsafe_code)]
            pub(crate) fn of(inner: &$inner) -> &Self {
                // SAFETY: the struct just declared is transparent over `$inner`, so it has the same
                // layout and the same valid values. The reference keeps its lifetime.
                unsafe { &*std::ptr::from_ref(inner).cast::<Self>() }
            }
        }
    };
}
pub(crate) use view;
