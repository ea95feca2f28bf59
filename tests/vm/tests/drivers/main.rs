//! The Vulkan renderer on GPUs' drivers: lavapipe under each one's rules, where pixels are checked, and the real RADV
//! and NVK over a DRM shim, where nothing is drawn. `ci/vulkan-drivers` runs those that are ignored here.

mod loss;
mod memory;
mod sources;
mod targets;

use std::process::Command;

use imagepipe_graphics::Quirks;
use imagepipe_render_vulkan::Options;
use imagepipe_sdk::Modifier;
use imagepipe_tests_support::{Compositor, Renderer, launcher};
use imagepipe_tests_vulkan_layer::{Rules, StandIn};

use crate::sources::Sources;

/// The names of a driver's rules, its shim and its manifest.
const RADV: [&str; 3] = ["radv", "amdgpu", "radeon"];
const NVK: [&str; 3] = ["nvk", "nouveau", "nouveau"];

macro_rules! drivers {
    ($($(#[$attribute:meta])* $name:ident => $run:ident($($argument:expr),*);)*) => {$(
        #[test]
        $(#[$attribute])*
        fn $name() {
            $run(stringify!($name), $($argument),*);
        }
    )*};
}

drivers! {
    driver_rules_of_nvk => modelled("nvk");
    #[ignore = "slow"] driver_rules_of_radv => modelled("radv");
    #[ignore = "slow"] driver_rules_of_turnip => modelled("turnip");
    #[ignore = "slow"] driver_rules_of_v3dv => modelled("v3dv");
    #[ignore = "slow"] driver_rules_of_panvk => modelled("panvk");
    #[ignore = "slow"] driver_rules_of_anv => modelled("anv");
    #[ignore = "slow"] driver_rules_that_let_an_image_be_bound_at_its_offset => modelled("binding");
    #[ignore = "needs the shims"] shimmed_radv_survives_any_layout => shimmed(RADV, true);
    #[ignore = "needs the shims"] shimmed_nvk_survives_any_layout => shimmed(NVK, true);
    #[ignore = "needs the shims"] shimmed_nvk_takes_the_ways_of_its_model => shimmed(NVK, false);
}

/// The test runs again as its own child, so that its own renderer is under the rules too.
fn modelled(test: &str, driver: &str) {
    let rules = Rules::of(driver);
    let Some(stand_in) = StandIn::inherited() else {
        let (stand_in, mut child) = (StandIn::imposing(rules), Command::new(std::env::current_exe().unwrap()));
        child.args([test, "--exact", "--include-ignored", "--nocapture"]).envs(stand_in.environment());
        assert!(child.env("IMAGEPIPE_VULKAN_VALIDATION", "1").status().unwrap().success());
        return assert!(stand_in.costly_calls().contains("compile"), "the child never used the stand-in");
    };
    let compositor = Compositor::with(launcher().renderer(Renderer::Vulkan).output("64x48"));
    let sources = Sources { compositor: &compositor, rules, draws: true };
    sources.check_linear();
    // On Intel, memory that is dedicated to an image makes every frame wait for whoever is drawing into it.
    let has_dedicated = stand_in.costly_calls().contains("dedicate");
    assert_eq!(has_dedicated, rules.dedicates && rules.samples_linear);
    sources.check_tiled();
    targets::check(&compositor, rules);
    if driver == "anv" {
        the_configuration_overrides_the_table(Modifier(rules.compressed.unwrap()));
    }
}

fn the_configuration_overrides_the_table(compressed: Modifier) {
    let quirks = Quirks { compressed_images_stall: Some(false), ..Quirks::default() };
    let renderer = imagepipe_render_vulkan::create(&Options { quirks, ..Options::default() }).unwrap();
    assert!(renderer.info().target_modifiers.contains(&compressed));
}

fn shimmed(_test: &str, [driver, shim, manifest]: [&str; 3], is_thorough: bool) {
    let folder = format!("{}/drm-shims", std::env::var("CARGO_TARGET_DIR").expect("run this with ci/vulkan-drivers"));
    let launcher = launcher().renderer(Renderer::Vulkan).output("64x48").env("IMAGEPIPE_VULKAN_VALIDATION", "0");
    let launcher = launcher
        .env("LD_PRELOAD", format!("{folder}/answers.so {folder}/lib{shim}_noop_drm_shim.so"))
        .env("VK_DRIVER_FILES", format!("/usr/share/vulkan/icd.d/{manifest}_icd.json"))
        .env("NOUVEAU_CHIPSET", "160");
    let compositor = Compositor::with(launcher);
    let device = compositor.status()["renderer"]["device"].to_string();
    assert!(device.to_lowercase().contains(driver), "{device}");
    let sources = Sources { compositor: &compositor, rules: Rules::of(driver), draws: false };
    sources.check_linear();
    sources.check_tiled();
    if is_thorough {
        sources.check_survival();
    }
}
