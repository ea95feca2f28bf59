use std::process::{Command, Output};

fn soak(arguments: &str) -> (Output, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_imagepipe-soak")).args(arguments.split(' ')).output().unwrap();
    let text = String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned();
    (output, text)
}

#[test]
fn a_short_soak_loses_nothing() {
    for arguments in ["--presents 30000 --kills 300", "--presents 5000 --kills 100 --real-clock --vulkan"] {
        let (output, text) = soak(arguments);
        assert!(output.status.success(), "{text}");
    }
}

#[test]
fn sabotage_is_noticed() {
    for (sabotage, complaint) in [
        ("poison", "poison reached the screen"),
        ("groups", "half of a group was shown"),
        ("linger", "a picture did not linger"),
        ("input", "did not hear its touch"),
    ] {
        let (output, text) = soak(&format!("--sabotage {sabotage} --producers 4 --seconds 300"));
        assert!(!output.status.success() && text.contains(complaint), "{text}");
    }
}
