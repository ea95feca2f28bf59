//! Gathers the pages' blocks of Rust for `tests/examples.rs`, each in a module named for its page and line.

use std::fs::{read_dir, read_to_string, write};
use std::path::PathBuf;

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=../../README.md\ncargo::rerun-if-changed=../../docs");
    let mut pages = vec![PathBuf::from("../../README.md")];
    for entry in read_dir("../../docs")? {
        pages.push(entry?.path());
    }
    let (mut examples, mut count) = (String::new(), 0);
    for page in pages.iter().filter(|page| page.extension().is_some_and(|extension| extension == "md")) {
        let name = page.file_stem().unwrap_or_default().to_string_lossy().to_lowercase().replace('-', "_");
        let text = read_to_string(page)?;
        let mut lines = text.lines().map(str::trim).zip(1..);
        while let Some((_, number)) = lines.find(|(line, _)| line.starts_with("```rust")) {
            let block = lines.by_ref().map(|(line, _)| line).take_while(|line| *line != "```");
            // The examples are compiled, not run.
            let block = block.filter(|line| *line != "#[test]").collect::<Vec<_>>().join("\n");
            // A block that begins with its imports must need nothing else.
            let is_whole = block.starts_with("use ") && block.lines().any(|line| line.starts_with("fn "));
            let code = if is_whole { block } else { fragment(&block) };
            examples += &format!("mod {name}_line_{number} {{\n{code}\n}}\n");
            count += 1;
        }
    }
    assert!(count > 0, "the pages have no Rust");
    write(PathBuf::from(std::env::var_os("OUT_DIR").expect("Cargo sets it")).join("examples.rs"), examples)
}

fn fragment(statements: &str) -> String {
    include_str!("fragment.rs").replace("// The fragment goes here.", statements)
}
