//! The scripts in `ci/` must be able to fail.

use std::process::Command;

/// What the script complains of, in a crate with these files and this licence.
fn complaint(script: &str, licence: &str, files: &[(&str, &str)]) -> Option<String> {
    let folder = tempfile::tempdir().unwrap();
    let package = |name: &str| format!("[package]\nname = {name:?}\nedition = '2024'\n");
    let ours = package("ours") + "license = 'MIT'\n[dependencies]\ntheirs = { path = '../theirs', optional = true }";
    let theirs = package("theirs") + licence;
    let both = [("../Cargo.toml", &*ours), ("lib.rs", ""), ("../../theirs/Cargo.toml", &theirs)];
    for name in ["ours/src", "theirs/src"] {
        std::fs::create_dir_all(folder.path().join(name)).unwrap();
    }
    for (name, text) in [&both, &[("../../theirs/src/lib.rs", "")][..], files].concat() {
        std::fs::write(folder.path().join("ours/src").join(name), text).unwrap();
    }
    let script = format!("{}/../../ci/{script}", env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(script).arg(folder.path().join("ours")).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.success(), said.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));
    (!said.is_empty()).then_some(said)
}

#[test]
fn a_dependency_needs_an_allowed_licence() {
    let complaint = |licence: &str| complaint("lint-licences", licence, &[]);
    for allowed in ["MIT/Apache-2.0", "GPL-3.0-only OR MIT", "(MIT OR GPL-2.0-only) AND Zlib"] {
        assert_eq!(complaint(&format!("license = {allowed:?}")), None);
    }
    for refused in ["GPL-3.0-only", "MIT AND GPL-3.0-only", "(MIT OR Zlib) AND SSPL-1.0", "MIT WITH Surprise"] {
        assert!(complaint(&format!("license = {refused:?}")).unwrap().contains(refused));
    }
    assert!(complaint("").unwrap().contains("theirs"));
}

#[test]
fn a_circle_of_imports_is_found_however_it_is_spelled() {
    let complaint = |root: &str, b: &str| {
        let root = format!("mod a; mod b; pub use a::A; {root}");
        complaint("lint-imports", "", &[("lib.rs", &root), ("a.rs", "pub struct A(crate::b::B);"), ("b.rs", b)])
    };
    for (root, b) in [
        ("", "use crate::a::A; pub struct B;"),
        ("", "use crate::{A as Renamed}; pub struct B;"),
        ("", "use super::*; pub struct B(Box<A>);"),
        ("", "use crate::a::{self}; pub struct B(Box<a::A>);"),
        ("", "pub struct B; mod inner { fn f() { assert!(super::super::a::A::is_fine()); } }"),
        ("const LIMIT: u8 = 1;", "pub struct B([u8; crate::LIMIT]);"),
        ("mod c { pub struct C(crate::A); }", "pub struct B(crate::c::C);"),
    ] {
        assert!(complaint(root, b).is_some_and(|said| said.contains("crate::b")), "{b}");
    }
    for b in [
        "use super::*; pub struct B;",
        "/// [`crate::A`]\npub struct B; const NAME: &str = \"crate::A\";",
        "pub struct B; mod tests { use crate::A; }",
    ] {
        assert_eq!(complaint("", b), None);
    }
}
