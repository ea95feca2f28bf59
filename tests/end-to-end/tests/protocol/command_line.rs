//! Starting and stopping `serve`, and the subcommands that look at it.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;

use crate::common::*;

fn serve(socket: &Path) -> Command {
    let mut command = command("imagepipe");
    command.args(["serve", "--backend", "headless", "--renderer", "cpu", "--no-bus", "--socket"]).arg(socket);
    command
}

#[test]
fn signals_close_every_pipe_release_every_fence_and_remove_the_socket() {
    for (signal, renderer) in
        [(Signal::TERM, Renderer::Vulkan), (Signal::INT, Renderer::Cpu), (Signal::HUP, Renderer::Cpu)]
    {
        let mut compositor = Compositor::with(small().renderer(renderer));
        let (pipe, mut idle) = (compositor.pipe(), compositor.raw());
        let [red, green] = screens(&pipe, [RED, GREEN]);
        let (shown, queued) = (present(&pipe, red, Time::ASAP, &[]), present(&pipe, green, refresh(9), &[]));
        idle.expect_open();
        compositor.step(1);
        compositor.signal(signal);
        assert_closed(queued.reply.wait(), ErrorKind::ShuttingDown, &[]);
        idle.expect_closed().assert_is("ShuttingDown", &[]);
        let status = compositor.wait();
        assert!(status.success(), "{status} after {signal:?}");
        assert_eq!([shown, queued].map(|present| signal_count(&present.release)), [1, 1]);
        assert!(!compositor.socket().exists());
    }
}

#[test]
fn a_stale_socket_is_replaced_and_a_live_one_refused() {
    let mut compositor = Compositor::start();
    compositor.kill();
    assert!(compositor.socket().exists());
    compositor.restart();
    let complaint = complaint_of(serve(&compositor.socket()).args(["--", "true"]));
    assert!(complaint.contains(compositor.socket().to_str().unwrap()), "{complaint}");
    compositor.connect().round_trip().unwrap();
}

#[test]
fn another_programs_socket_or_file_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, file) = (folder.path().join("socket"), folder.path().join("file"));
    let _listener = UnixListener::bind(&socket).unwrap();
    std::fs::write(&file, "precious").unwrap();
    for path in [&socket, &file] {
        assert!(complaint_of(serve(path).args(["--", "true"])).contains(path.to_str().unwrap()));
    }
    assert!(socket.exists());
    assert_eq!(std::fs::read_to_string(file).unwrap(), "precious");
}

#[test]
fn the_default_socket_appears_in_the_runtime_folder_only_when_ready() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = command("imagepipe");
    command
        .args(["serve", "--backend", "headless", "--renderer", "cpu", "--no-bus"])
        .env("XDG_RUNTIME_DIR", folder.path());
    let mut serving = Running::spawn(command.env("RUST_LOG", "warn"));
    let socket = folder.path().join("imagepipe-0");
    eventually("the socket appears", || socket.exists());
    let status = Connection::connect_to_path(&socket).unwrap().status().unwrap();
    assert_eq!((&status["outputs"][0]["width"], &status["clock"]), (&1920.into(), &"real".into()));
    serving.signal(Signal::TERM);
    assert!(serving.wait().success());
}

#[test]
fn serve_runs_a_command_and_ends_with_its_status() {
    let folder = tempfile::tempdir().unwrap();
    // D-Bus addresses escape these.
    let socket = folder.path().join("a b,c;d=é");
    let printed = output_of(serve(&socket).args(["--output", "40x30", "--"]).arg(binary("imagepipe")).arg("status"));
    assert!(printed.contains("HEADLESS-1") && printed.contains("40x30"), "{printed}");
    for (script, code) in [("exit 7", 7), ("kill -TERM $$; sleep 60", 128 + 15)] {
        assert_eq!(serve(&socket).args(["--", "sh", "-c", script]).output().unwrap().status.code(), Some(code));
    }
    assert!(complaint_of(serve(&socket).args(["--", "/nonexistent/program"])).contains("/nonexistent/program"));
    assert!(!socket.exists());
}

#[test]
fn bad_flags_and_configuration_name_the_mistake() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, config) = (folder.path().join("socket"), folder.path().join("config.toml"));
    for mode in ["wide", "0x10", "10x10@0", "10x10@fast"] {
        assert!(complaint_of(serve(&socket).args(["--output", mode, "--", "true"])).contains(mode));
    }
    let with_config = || complaint_of(serve(&socket).arg("--config").arg(&config).args(["--", "true"]));
    assert!(with_config().contains("config.toml"));
    std::fs::write(&config, "version = 1\n\n[render]\ncolour = 3\n").unwrap();
    let complaint = with_config();
    assert!(complaint.contains("colour") && complaint.contains('4'), "{complaint}");
}

#[test]
fn capture_writes_the_picture_as_a_png() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let paint = |x: u32, y: u32| [x as u8, y as u8, 200];
    pipe.show(pipe.painted(64, 48, paint).id);
    compositor.step(1);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("screen.png");
    output_of(compositor.command("imagepipe").arg("capture").arg(&path));
    assert!(image::open(&path).unwrap().to_rgb8() == image::RgbImage::from_fn(64, 48, |x, y| paint(x, y).into()));
    let complaint = complaint_of(compositor.command("imagepipe").args(["capture", "/nonexistent/screen.png"]));
    assert!(complaint.contains("/nonexistent/screen.png"), "{complaint}");
}

#[test]
fn status_prints_a_summary_or_json() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.configure(&layer().name("ticker")).unwrap();
    pipe.show(pipe.solid(4, 4, RED).id);
    compositor.step(1);
    let summary = output_of(compositor.command("imagepipe").arg("status"));
    for phrase in ["ticker", "; 1 frame,", "; 0 evictions", ", 1 present, 0 pipes closed"] {
        assert!(summary.contains(phrase), "{phrase:?} is not in:\n{summary}");
    }
    let printed = output_of(compositor.command("imagepipe").args(["status", "--json"]));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&printed).unwrap()["outputs"], compositor.status()["outputs"]);
}

#[test]
fn a_hang_up_ends_it_unless_it_runs_under_nohup() {
    for (wrapper, status) in [("env", 0), ("nohup", 7)] {
        let folder = tempfile::tempdir().unwrap();
        let plain = serve(&folder.path().join("socket"));
        let script = format!("kill -HUP $PPID; {:?} status >/dev/null 2>&1; exit 7", plain.get_program());
        let mut wrapped = Command::new(wrapper);
        wrapped.arg(plain.get_program()).args(plain.get_args()).args([
            "--config",
            "/dev/null",
            "--",
            "sh",
            "-c",
            &script,
        ]);
        assert_eq!(wrapped.output().unwrap().status.code(), Some(status), "under {wrapper}");
    }
}

#[test]
fn serve_with_a_command_needs_no_runtime_folder_and_leaves_nothing_behind() {
    let temporary = tempfile::tempdir().unwrap();
    for runtime_folder in [None, Some(""), Some("/nonexistent")] {
        let mut serve = command("imagepipe");
        serve.args(["serve", "--backend", "headless", "--renderer", "cpu", "--no-bus"]).env("TMPDIR", temporary.path());
        serve.env_remove("XDG_RUNTIME_DIR").envs(runtime_folder.map(|folder| ("XDG_RUNTIME_DIR", folder)));
        assert!(
            complaint_of(&mut serve).contains(runtime_folder.filter(|it| !it.is_empty()).unwrap_or("XDG_RUNTIME_DIR"))
        );
        assert!(output_of(serve.arg("--").arg(binary("imagepipe")).arg("status")).contains("HEADLESS-1"));
        assert_eq!(std::fs::read_dir(temporary.path()).unwrap().count(), 0);
    }
}

#[test]
fn an_output_is_configured_by_its_name_in_any_letter_case() {
    let compositor =
        Compositor::with(launcher().config("[output]\nname = 'headless-1'\nmode = '40x30'\nrotation = 90"));
    assert_eq!((compositor.capture().width(), compositor.capture().height()), (30, 40));
    assert!(!compositor.log().contains("WARN"), "{}", compositor.log());
}
