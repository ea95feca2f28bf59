pub use imagepipe_sdk::Input::*;
pub use imagepipe_sdk::*;
pub use imagepipe_tests_support::*;

pub const LEFT: u32 = 272;
pub const KEY_A: u32 = 30;

pub fn layer() -> LayerChanges {
    LayerChanges::default()
}

/// A 20x20 layer that is on screen, and whose first events have been taken.
pub fn square(compositor: &Compositor, position: (i32, i32), kinds: &[InputKind]) -> Pipe {
    shown(compositor, (20, 20), &layer().position(position).input(kinds))
}

/// The same, over all of the usual output and taking everything.
pub fn whole_screen(compositor: &Compositor) -> Pipe {
    shown(compositor, (64, 48), &layer().input(InputKind::ALL))
}

fn shown(compositor: &Compositor, (width, height): (u32, u32), changes: &LayerChanges) -> Pipe {
    let pipe = compositor.pipe();
    pipe.configure(changes).unwrap();
    pipe.show(pipe.solid(width, height, RED).id);
    compositor.step(1);
    heard(&pipe);
    pipe
}

#[track_caller]
pub fn inject(compositor: &Compositor, inputs: &[Input]) {
    inputs.iter().for_each(|&input| compositor.control().inject("", input).unwrap());
}

/// What has arrived by now. It waits for nothing, since `Inject` and `Step` answer only after their signals.
pub fn heard(pipe: &Connection) -> Vec<Input> {
    std::iter::from_fn(|| pipe.take_input()).map(|event| event.input).collect()
}

pub fn down(x: f64, y: f64) -> Input {
    TouchDown { id: 0, position: (x, y) }
}

pub fn point(x: f64, y: f64) -> Input {
    PointerMove { position: (x, y) }
}

/// Its exit status, and its standard error.
pub fn finish(command: &mut std::process::Command) -> (i32, String) {
    let output = command.output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
}
