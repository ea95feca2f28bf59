//! The real compositor's pictures, from each renderer.
//!
//! Tolerances count from the exact value, rounded: 0 for opaque 8-bit RGB that is not filtered, 1 for a conversion or
//! for filtering, and 2 where either is blended as well or a GPU's sampler filters.

use imagepipe_tests_support::reference::{Layer, assert_shows};
use imagepipe_tests_support::{Compositor, Renderer, launcher};

/// Makes two tests, `NAME::vulkan` and `NAME::cpu`, of each function that takes a renderer.
macro_rules! with_both_renderers {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[test]
            fn vulkan() {
                super::$name(super::Renderer::Vulkan);
            }

            #[test]
            fn cpu() {
                super::$name(super::Renderer::Cpu);
            }
        }
    )*};
}

mod blending;
mod colours;
mod cropping;
mod damage;
mod doctor;
mod driver_faults;
mod formats;
mod geometry;
mod outputs;
mod smooth;

/// With one output, whose sides are not multiples of any vector or tile.
fn start(renderer: Renderer) -> Compositor {
    let compositor = Compositor::with(launcher().output("75x53").renderer(renderer));
    assert_eq!(compositor.status()["renderer"]["name"], format!("{renderer:?}").to_lowercase());
    compositor
}

/// Shows just these layers for one refresh, and checks the picture.
#[track_caller]
fn check(compositor: &Compositor, layers: &[Layer], tolerance: u8) {
    let _shown: Vec<_> = layers.iter().map(|layer| layer.show(compositor)).collect();
    compositor.step(1);
    assert_shows(&compositor.capture(), layers, tolerance);
}
