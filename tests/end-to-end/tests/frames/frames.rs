//! `run --frames`: which frames are written, and that they are the same every time.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::common::*;

#[test]
fn each_latched_present_is_a_png_and_a_line_in_the_list() {
    let scratch = Scratch::new();
    scratch.says(0, "run --frames out/new -- frames-producer 3 every=2", &["wrote 3 frames"]);
    assert_eq!(scratch.names("out/new"), ["frame-000001.png", "frame-000002.png", "frame-000003.png", "frames.json"]);
    assert_eq!(scratch.refreshes("out/new"), [2, 4, 6]);
    for (number, entry) in (1..).zip(scratch.list("out/new")) {
        assert_eq!(scratch.frame("out/new", number), painted(number));
        let file = entry["file"].as_str().unwrap();
        let hash = scratch.ok(&format!("ffmpeg -i out/new/{file} -f rawvideo -pix_fmt rgb24 - | sha256sum"));
        assert_eq!((&entry["hash"], &entry["width"], &entry["height"]), (&hash[..64].into(), &64.into(), &48.into()));
    }
    assert!(scratch.names("tmp").is_empty());
}

#[test]
fn ten_seconds_at_60_hz_are_600_frames() {
    let scratch = Scratch::new();
    for way in ["", "every=1"] {
        scratch.ok(&format!("run --frames out -- frames-producer 600 {way}"));
        assert_eq!(scratch.refreshes("out"), Vec::from_iter(1..=600));
        assert_eq!(scratch.names("out").len(), 601);
        (1..=600).for_each(|number| assert_eq!(scratch.frame("out", number), painted(number)));
    }
}

#[test]
fn virtual_time_is_not_waited_for() {
    let scratch = Scratch::new();
    scratch.ok("run --timeout 60 --frames out -- frames-producer 3 every=216000");
    assert_eq!(scratch.refreshes("out"), [216_000, 432_000, 648_000]);
}

#[test]
fn a_hundred_runs_ten_at_a_time_on_a_loaded_machine_are_identical() {
    let (scratch, done) = (Scratch::new(), AtomicBool::new(false));
    let outcome = std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let script = "seq 100 | xargs -P 10 -I {} imagepipe run --output 64x48 --frames {} -- \
            sh -c 'frames-producer 10 && frames-producer 10 every=2'";
        let outcome = scratch.shell(script).output();
        done.store(true, Ordering::Relaxed);
        outcome.unwrap()
    });
    assert!(outcome.status.success(), "{}", String::from_utf8_lossy(&outcome.stderr));
    assert_eq!(scratch.refreshes("1"), Vec::from_iter((1..=10).chain((12..=30).step_by(2))));
    let first = scratch.contents("1");
    (2..=100).for_each(|run| assert!(scratch.contents(&run.to_string()) == first, "run {run} differs"));
    assert!(scratch.names("tmp").is_empty());
}

#[test]
fn an_earlier_runs_files_go_and_other_files_stay() {
    let scratch = Scratch::new();
    scratch.ok("run --frames out -- frames-producer 5
        cd out; touch notes.txt frame-1.png frame-000009.png.bak frame-000004.diff.png; echo mine > report.html
        run --frames . -- frames-producer 1");
    let kept = ["frame-000001.png", "frame-000009.png.bak", "frame-1.png", "frames.json", "notes.txt", "report.html"];
    assert_eq!(scratch.names("out"), kept);
    scratch.exits(127, "run --frames out -- no-such-producer");
    assert_eq!(scratch.names("out"), kept);
}

#[test]
fn another_programs_list_is_not_replaced() {
    let scratch = Scratch::new();
    scratch.ok("echo '{\"frames\": {}}' > frames.json");
    for flags in ["--frames .", "--expect . --update"] {
        scratch.says(125, &format!("run {flags} -- frames-producer 1"), &["./frames.json is not"]);
    }
    assert_eq!(scratch.text("frames.json"), "{\"frames\": {}}\n");
    scratch.ok("echo '<<<<<<< HEAD' > frames.json; run --expect . --update -- frames-producer 1");
    assert_eq!(scratch.refreshes("."), [1]);
}

#[test]
fn a_command_that_presents_nothing_has_an_empty_list() {
    let scratch = Scratch::new();
    scratch.says(0, "run --frames out -- true", &["0 frames"]);
    assert_eq!((scratch.names("out"), scratch.list("out")), (vec!["frames.json".into()], vec![]));
}

#[test]
fn a_failing_command_still_leaves_its_frames() {
    let scratch = Scratch::new();
    scratch.exits(3, "run --frames out -- sh -c 'frames-producer 2; exit 3'");
    assert_eq!(scratch.refreshes("out"), [1, 2]);
}

/// A limit on file size would stop the compositor's memfds too, so the frame that fails is a link to /dev/full.
#[test]
fn a_full_disk_is_an_error_that_ends_the_command() {
    let scratch = Scratch::new();
    let script = "run --frames out -- sh -c 'frames-producer 1; until [ -e out/frame-000001.png ]; do sleep 0.01; done
        ln -s /dev/full out/frame-000003.png; frames-producer 100000 hold'";
    scratch.says(125, script, &["cannot write out/frame-000003.png", "No space left"]);
    assert!(!scratch.names("out").contains(&"frame-000003.png".into()));
    assert!(scratch.names("tmp").is_empty());
}

#[test]
fn the_users_own_compositor_and_configuration_stay_out() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    scratch.ok(&format!(
        "mkdir imagepipe; printf '[[output]]\\nname = \"HEADLESS-1\"\\nrotation = 90\\n' > imagepipe/config.toml
        XDG_CONFIG_HOME=$PWD IMAGEPIPE_ADDRESS={} run --frames out -- frames-producer 1",
        compositor.address()
    ));
    assert_eq!(scratch.frame("out", 1), painted(1));
    assert_eq!(compositor.status()["counters"]["presents"], 0);
    scratch.says(125, &format!("run --socket {} -- frames-producer 1", compositor.socket().display()), &["in use"]);
}

#[test]
fn a_configuration_gives_the_same_frames_with_a_byte_order_mark_or_crlf() {
    let scratch = Scratch::new();
    scratch.ok(r#"printf '[[output]]\nname = "HEADLESS-1"\nmode = "32x24@30"\n' > plain
        { printf '\xef\xbb\xbf'; cat plain; } > bom; sed 's/$/\r/' bom > crlf
        for it in plain bom crlf; do imagepipe run --config $it --frames $it.out -- frames-producer 2; done"#);
    assert_eq!(scratch.frame("plain.out", 2).width(), 32);
    assert!(["bom.out", "crlf.out"].iter().all(|folder| scratch.contents(folder) == scratch.contents("plain.out")));
    scratch.says(125, "echo 'colour = 3' > bad; run --config bad -- true", &["colour", "did not start"]);
}

#[test]
fn any_temporary_folder_will_do() {
    let scratch = Scratch::new();
    for folder in ["long".repeat(50), "a b,c;é".into()] {
        scratch.ok(&format!("mkdir '{folder}'; TMPDIR='{folder}' run --frames out -- env -C / frames-producer 2"));
        assert_eq!((scratch.refreshes("out"), scratch.names(&folder)), (vec![1, 2], vec![]));
    }
    scratch.says(125, "TMPDIR=/nonexistent run -- true", &["/nonexistent"]);
}

#[test]
fn serves_flags_apply() {
    let scratch = Scratch::new();
    let flags = "--output 20x10 --socket here --no-bus --backend headless --renderer vulkan --clock manual";
    scratch.says(0, &format!("run {flags} -- imagepipe status --socket here"), &["manual", "vulkan", "20x10"]);
    scratch.says(0, "run -- imagepipe status", &["headless, fast clock", "cpu"]);
    scratch.ok("run --clock real --frames real -- frames-producer 1");
    assert_eq!(scratch.frame("real", 1), painted(1));
    scratch.ok("imagepipe run --output 8x8 --output 64x48 --frames-of HEADLESS-2 --frames second -- \
        imagepipe show --once --output HEADLESS-2 real/frame-000001.png");
    assert_eq!(scratch.frame("second", 1), painted(1));
    scratch.says(125, "run --frames out --frames-of HDMI -- true", &["HDMI", "HEADLESS-1"]);
}

#[test]
fn the_bus_is_joined_only_when_asked() {
    let (scratch, bus) = (Scratch::new(), Bus::start());
    let status =
        "gdbus call --session -d org.imagepipe.Compositor1 -o /org/imagepipe -m org.imagepipe.Compositor1.Status";
    let run = |flag| format!("DBUS_SESSION_BUS_ADDRESS={} run {flag} -- {status}", bus.address());
    scratch.says(1, &run(""), &["ServiceUnknown"]);
    scratch.says(0, &run("--bus"), &["HEADLESS-1"]);
    scratch.says(125, "unset DBUS_SESSION_BUS_ADDRESS; run --bus -- true", &["DBUS_SESSION_BUS_ADDRESS"]);
}

#[test]
fn a_terminal_shows_progress_and_a_log_does_not() {
    let scratch = Scratch::new();
    let run = "imagepipe run --output 64x48 --frames out -- sh -c 'frames-producer 1
        until [ -e out/frame-000001.png ]; do sleep 0.01; done; sleep 2; frames-producer 1'";
    assert_has(&scratch.ok(&format!("script -qec \"{run}\" /dev/null")), &["imagepipe: frame 2"]);
    assert_eq!(scratch.ok(run), "imagepipe: wrote 2 frames to out\n");
}

#[test]
fn a_quick_fenced_producer_loses_no_frame() {
    let scratch = Scratch::new();
    scratch.says(0, "run --frames out -- frames-producer 1000 fenced", &["wrote 1000 frames"]);
    (1..=1000).for_each(|number| assert_eq!(scratch.frame("out", number), painted(number)));
}
