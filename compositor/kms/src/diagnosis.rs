//! What `imagepipe doctor` says about devices and the seat. It takes neither, so it is safe beside a running session.

#![forbid(unsafe_code)]

use std::path::{Path, PathBuf};

use imagepipe_graphics::{Diagnosis, Finding};
use imagepipe_os::syncobj::SyncobjDevice;
use rustix::fs::Access;

use crate::allocator::{Gbm, Udmabuf};
use crate::devices;
use crate::options::Options;
use crate::session::HOW_TO_GET_A_SEAT;

pub fn diagnose(options: &Options) -> Diagnosis {
    let devices = devices::list();
    let mut findings: Vec<_> = devices.iter().map(describe).collect();
    let choice = devices::choose(&devices, options);
    findings.push(match &choice {
        Ok(choice) => Finding::good("display", &choice.display),
        Err(problem) => match problem.split_once(": ") {
            Some((problem, fix)) => Finding::missing("display", problem, fix),
            None => Finding::missing("display", problem, "correct the device in the configuration file"),
        },
    });
    let choice = choice.ok();
    let render_node = choice.as_ref().map_or_else(|| devices::first_render_node(&devices), |c| c.render.clone());
    let (seat, gbm, udmabuf) = (seat(), gbm(render_node.as_deref()), udmabuf());
    let display = choice.filter(|_| seat.fix.is_none()).map(|choice| choice.display.to_string());
    let allocators = [&gbm, &udmabuf].iter().filter(|found| found.fix.is_none()).map(|found| found.subject).collect();
    findings.extend([seat, keyboards(), gbm, udmabuf, syncobj()]);
    Diagnosis { findings, display, render_node, allocators }
}

fn describe(device: &devices::Device) -> Finding {
    let renders = device.render_node.iter().map(|node| format!("renders on {}", node.display()));
    let connectors = device.connectors.iter();
    let connectors = connectors.map(|(name, on)| format!("{name} {}", if *on { "connected" } else { "unplugged" }));
    Finding::good("device", format!("{device}: {}", connectors.chain(renders).collect::<Vec<_>>().join(", ")))
}

/// In the order that libseat tries them.
fn seat() -> Finding {
    let socket = PathBuf::from(std::env::var_os("SEATD_SOCK").unwrap_or("/run/seatd.sock".into()));
    let seatd = rustix::fs::access(&socket, Access::WRITE_OK);
    if seatd.is_ok() {
        return Finding::good("seat", format!("seatd, at {}", socket.display()));
    }
    let detail = match (std::env::var("XDG_SESSION_ID"), std::env::var("XDG_SEAT")) {
        (Ok(session), Ok(seat)) => match std::env::var("XDG_SESSION_TYPE").as_deref() {
            Ok(kind @ ("wayland" | "x11")) => format!("a {kind} desktop has this session's seat"),
            _ => return Finding::good("seat", format!("logind, session {session} on {seat}")),
        },
        _ if seatd == Err(rustix::io::Errno::ACCESS) => format!("this user may not open {}", socket.display()),
        _ => "there is no seatd, and no logind session on a seat".into(),
    };
    Finding::missing("seat", detail, HOW_TO_GET_A_SEAT)
}

fn keyboards() -> Finding {
    match devices::keyboards().len() {
        0 => Finding::missing("keyboard", "none, so no Ctrl+Alt+Fn", "plug one in, and have udev running"),
        count => Finding::good("keyboard", format!("{count}, for Ctrl+Alt+Fn")),
    }
}

fn gbm(node: Option<&Path>) -> Finding {
    let Some(node) = node else {
        return Finding::missing("GBM", "there is no render node", "load the GPU's driver, if there is a GPU");
    };
    match Gbm::open(node) {
        Ok(_) => Finding::good("GBM", format!("allocates on the device of {}", node.display())),
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            Finding::missing("GBM", error, "join the groups render and video")
        }
        Err(error) => Finding::missing("GBM", error, "install Mesa's drivers (Debian: libgl1-mesa-dri)"),
    }
}

fn udmabuf() -> Finding {
    match Udmabuf::open().and_then(|device| device.allocate(1)) {
        Ok(_) => Finding::good("udmabuf", "/dev/udmabuf"),
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            Finding::missing("udmabuf", error, "join the group that owns it (Debian: kvm)")
        }
        Err(error) => Finding::missing("udmabuf", error, "modprobe udmabuf; until then CPU producers get memfds"),
    }
}

fn syncobj() -> Finding {
    match SyncobjDevice::find() {
        Ok(_) => Finding::good("syncobj", "timeline points can be awaited"),
        Err(error) => Finding::missing(
            "syncobj",
            error,
            "use Linux 6.6 or later, a GPU and the group render; sync_files and eventfds work without",
        ),
    }
}
