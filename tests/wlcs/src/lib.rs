//! The C interface that wlcs asks of a server, as its headers `display_server.h`, `pointer.h` and `touch.h` lay it out.
//!
//! wlcs calls from one thread, and gives each function back the object that it got the function from. Each object
//! therefore begins with the table that wlcs reads, and the functions take it by reference.

mod server;

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::rc::Rc;

use imagepipe_sdk::Input;

use crate::server::Server;

/// `None` while it is stopped.
type Shared = Rc<RefCell<Option<Server>>>;

fn with<T>(shared: &Shared, work: impl FnOnce(&mut Server) -> T) -> T {
    work(shared.borrow_mut().as_mut().expect("the server has started"))
}

// wlcs has loaded libwayland-client.
unsafe extern "C" {
    fn wl_display_get_fd(display: *mut c_void) -> c_int;
    fn wl_proxy_get_id(proxy: *mut c_void) -> u32;
}

#[repr(C)]
struct Integration {
    version: u32,
    create: extern "C" fn(c_int, *const *const c_char) -> Box<DisplayServer>,
    destroy: extern "C" fn(Box<DisplayServer>),
}

#[unsafe(export_name = "wlcs_server_integration")]
static INTEGRATION: Integration = Integration { version: 1, create, destroy };

extern "C" fn destroy<T>(_: Box<T>) {}

#[repr(C)]
struct Extension {
    name: *const c_char,
    version: u32,
}

const fn extension(name: &CStr, version: u32) -> Extension {
    Extension { name: name.as_ptr(), version }
}

/// Tests of any other are skipped.
const EXTENSIONS: &[Extension] = &[
    extension(c"wl_compositor", 6),
    extension(c"wl_subcompositor", 1),
    extension(c"wl_shm", 2),
    extension(c"wl_seat", 9),
    extension(c"wl_output", 4),
    extension(c"wl_data_device_manager", 3),
    extension(c"xdg_wm_base", 3),
    extension(c"zxdg_output_manager_v1", 3),
    extension(c"zxdg_decoration_manager_v1", 1),
    extension(c"wp_viewporter", 1),
    extension(c"wp_presentation", 2),
];

#[repr(C)]
struct Descriptor {
    version: u32,
    count: usize,
    extensions: *const Extension,
}

#[repr(C)]
struct DisplayServer {
    version: u32,
    start: extern "C" fn(&Self),
    stop: extern "C" fn(&Self),
    connect: extern "C" fn(&Self) -> c_int,
    move_window: unsafe extern "C" fn(&Self, *mut c_void, *mut c_void, c_int, c_int),
    pointer: extern "C" fn(&Self) -> Box<Pointer>,
    touch: extern "C" fn(&Self) -> Box<Touch>,
    descriptor: extern "C" fn(&Self) -> &'static Descriptor,
    server: Shared,
}

extern "C" fn create(_: c_int, _: *const *const c_char) -> Box<DisplayServer> {
    extern "C" fn start(this: &DisplayServer) {
        this.server.replace(Some(Server::start()));
    }
    extern "C" fn stop(this: &DisplayServer) {
        this.server.take().into_iter().for_each(Server::stop);
    }
    extern "C" fn connect(this: &DisplayServer) -> c_int {
        with(&this.server, Server::connect)
    }
    unsafe extern "C" fn move_window(
        this: &DisplayServer,
        display: *mut c_void,
        surface: *mut c_void,
        x: c_int,
        y: c_int,
    ) {
        // SAFETY: wlcs passes its client's live display and surface.
        let (socket, surface) = unsafe { (wl_display_get_fd(display), wl_proxy_get_id(surface)) };
        with(&this.server, |server| server.move_window(socket, surface, (x, y)));
    }
    extern "C" fn descriptor(_: &DisplayServer) -> &'static Descriptor {
        const { &Descriptor { version: 1, count: EXTENSIONS.len(), extensions: EXTENSIONS.as_ptr() } }
    }
    Box::new(DisplayServer {
        version: 2,
        start,
        stop,
        connect,
        move_window,
        pointer,
        touch,
        descriptor,
        server: Shared::default(),
    })
}

#[repr(C)]
struct Pointer {
    version: u32,
    move_to: extern "C" fn(&mut Self, i32, i32),
    move_by: extern "C" fn(&mut Self, i32, i32),
    release: extern "C" fn(&mut Self, c_int),
    press: extern "C" fn(&mut Self, c_int),
    destroy: extern "C" fn(Box<Self>),
    server: Shared,
    /// In 256ths of a pixel.
    position: [i32; 2],
}

extern "C" fn pointer(display: &DisplayServer) -> Box<Pointer> {
    extern "C" fn move_to(this: &mut Pointer, x: i32, y: i32) {
        this.position = [x, y];
        let position = (f64::from(x) / 256.0, f64::from(y) / 256.0);
        with(&this.server, |server| server.inject(Input::PointerMove { position }));
    }
    extern "C" fn move_by(this: &mut Pointer, x: i32, y: i32) {
        move_to(this, this.position[0] + x, this.position[1] + y);
    }
    extern "C" fn release(this: &mut Pointer, button: c_int) {
        with(&this.server, |server| server.inject(Input::ButtonUp { code: button as u32 }));
    }
    extern "C" fn press(this: &mut Pointer, button: c_int) {
        with(&this.server, |server| server.inject(Input::ButtonDown { code: button as u32 }));
    }
    Box::new(Pointer {
        version: 1,
        move_to,
        move_by,
        release,
        press,
        destroy,
        server: display.server.clone(),
        position: [0; 2],
    })
}

/// Its coordinates are whole pixels, though the header says otherwise.
#[repr(C)]
struct Touch {
    version: u32,
    down: extern "C" fn(&Self, i32, i32),
    slide: extern "C" fn(&Self, i32, i32),
    up: extern "C" fn(&Self),
    destroy: extern "C" fn(Box<Self>),
    server: Shared,
}

extern "C" fn touch(display: &DisplayServer) -> Box<Touch> {
    extern "C" fn down(this: &Touch, x: i32, y: i32) {
        with(&this.server, |server| server.inject(Input::TouchDown { id: 0, position: (x.into(), y.into()) }));
    }
    extern "C" fn slide(this: &Touch, x: i32, y: i32) {
        with(&this.server, |server| server.inject(Input::TouchMove { id: 0, position: (x.into(), y.into()) }));
    }
    extern "C" fn up(this: &Touch) {
        with(&this.server, |server| server.inject(Input::TouchUp { id: 0 }));
    }
    Box::new(Touch { version: 1, down, slide, up, destroy, server: display.server.clone() })
}
