//! Compiles each entry point in `shaders/` to `$OUT_DIR/ENTRY.spv`.

use std::error::Error;
use std::path::Path;
use std::{env, fs};

use naga::back::spv;
use naga::valid::{Capabilities, ValidationFlags, Validator};

/// WGSL has no imports, so the files of one module are joined.
const MODULES: [&[&str]; 2] = [&["baseline"], &["layer", "colour", "general"]];

fn main() {
    println!("cargo::rerun-if-changed=shaders");
    for names in MODULES {
        compile(names).unwrap_or_else(|error| panic!("{names:?}: {error}"));
    }
}

fn compile(names: &[&str]) -> Result<(), Box<dyn Error>> {
    let source: String =
        names.iter().map(|name| fs::read_to_string(format!("shaders/{name}.wgsl"))).collect::<Result<_, _>>()?;
    let module = naga::front::wgsl::parse_str(&source).map_err(|error| error.emit_to_string(&source))?;
    let mut validator =
        Validator::new(ValidationFlags::all(), Capabilities::IMMEDIATES | Capabilities::LINEAR_INTERPOLATION);
    let info = validator.validate(&module).map_err(|error| error.emit_to_string(&source))?;
    // The default flags would flip Y.
    let options = spv::Options { flags: spv::WriterFlags::empty(), ..Default::default() };
    for entry in &module.entry_points {
        let only = spv::PipelineOptions { shader_stage: entry.stage, entry_point: entry.name.clone() };
        let words = spv::write_vec(&module, &info, &options, Some(&only))?;
        let bytes: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
        fs::write(Path::new(&env::var("OUT_DIR")?).join(format!("{}.spv", entry.name)), bytes)?;
    }
    Ok(())
}
