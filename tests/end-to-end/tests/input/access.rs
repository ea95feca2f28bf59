//! Restricted connections.

use crate::common::*;

fn restricted(compositor: &Compositor) -> Pipe {
    Pipe::new(Connection::from_socket(compositor.control().new_socket(Rights::Restricted).unwrap()).unwrap())
}

#[test]
fn a_restricted_connection_can_neither_take_input_nor_inject_it() {
    let compositor = Compositor::start();
    let (owner, pipe) = (whole_screen(&compositor), restricted(&compositor));
    let Err(Error::Refused(refusal)) = pipe.configure(&layer().input([InputKind::Keys])) else { panic!("allowed") };
    assert!(refusal.kind == ErrorKind::AccessDenied && refusal.message.contains("access.input"), "{refusal}");
    assert_eq!(pipe.inject("", down(1.0, 1.0)).unwrap_err().kind(), Some(ErrorKind::AccessDenied));
    pipe.configure(&layer().input([])).unwrap();
    let (image, release) = (pipe.solid(64, 48, BLUE).id, Fence::new().unwrap());
    pipe.show(image);
    compositor.step(1);
    inject(&compositor, &[KeyDown { code: KEY_A }]);
    assert_eq!((heard(&owner), heard(&pipe)), (vec![KeyDown { code: KEY_A }], vec![]));

    let options = PresentOptions::default().layer(layer().input([InputKind::Touch]));
    let refusal = pipe.present(image, Time::ASAP, &[], &[&release], &options).and_then(|reply| reply.wait());
    assert!(matches!(refusal, Err(Error::Closed(reason)) if reason.kind == ErrorKind::AccessDenied));
    assert!(release.wait(PATIENCE).unwrap());
}

#[test]
fn the_configuration_lets_it_take_input_but_never_inject_it() {
    let compositor = Compositor::with(launcher().output("64x48").config("access.input = true"));
    let pipe = restricted(&compositor);
    pipe.configure(&layer().input([InputKind::Touch])).unwrap();
    pipe.show(pipe.solid(64, 48, BLUE).id);
    compositor.step(1);
    assert_eq!(pipe.inject("", down(2.0, 2.0)).unwrap_err().kind(), Some(ErrorKind::AccessDenied));
    inject(&compositor, &[down(1.0, 1.0)]);
    assert_eq!(heard(&pipe), [down(1.0, 1.0)]);
}
