use crate::common::*;

fn swapchain(compositor: &Compositor, config: SwapchainConfig) -> Swapchain {
    Swapchain::new(compositor.connect(), config).unwrap()
}

fn screen() -> SwapchainConfig {
    SwapchainConfig::new(64, 48)
}

fn drawn(swapchain: &mut Swapchain, [red, green, blue]: Rgb) -> Frame<'_> {
    let mut frame = swapchain.acquire().unwrap();
    frame.fill(|_, _| [blue, green, red, 255]);
    frame
}

#[test]
fn images_go_round_and_none_is_drawn_in_while_on_screen() {
    let compositor = with_vulkan();
    for count in [2, 3] {
        let mut swapchain = swapchain(&compositor, screen().image_count(count));
        for shade in 1..=8 {
            drawn(&mut swapchain, [shade; 3]).present().unwrap();
            compositor.step(1);
            drop(drawn(&mut swapchain, WHITE));
            // A change of layer makes the compositor read the image on screen again.
            let filter = if shade % 2 == 0 { Filter::Linear } else { Filter::Nearest };
            swapchain.set_layer(&layer().size((64 + u32::from(shade), 48)).filter(filter)).unwrap();
            compositor.step(1);
            assert_all(&compositor.capture(), [shade; 3]);
        }
    }
}

#[test]
fn every_format_works_at_an_odd_size_with_aligned_rows() {
    let compositor = Compositor::start();
    for &format in PixelFormat::ALL {
        println!("{format}");
        let mut config = SwapchainConfig::new(33, 17).pixel_format(format);
        config.color_space = format.is_yuv().then_some(ColorSpace::Rec601Full);
        let mut swapchain = swapchain(&compositor, config);
        swapchain.set_layer(&layer().position((1, 1))).unwrap();
        let mut frame = swapchain.acquire().unwrap();
        let white =
            imagepipe_tests_support::solid_blocks(format, if format.is_yuv() { [255, 128, 128] } else { WHITE });
        for (index, (shape, white)) in format.planes().iter().zip(white).enumerate() {
            // SAFETY: only the compositor shares it.
            let plane = unsafe { frame.plane_unchecked(index) };
            assert_eq!((plane.stride % 256, plane.row_bytes as u64), (0, shape.row_bytes(33)), "{format}");
            let rows = frame.rows(index);
            assert_eq!(rows.len() as u32, shape.rows(17));
            rows.for_each(|row| row.fill_with(|at| [white[at % white.len()]]));
        }
        frame.present().unwrap();
        compositor.step(1);
        let inside = |x, y| (1..34).contains(&x) && (1..18).contains(&y);
        assert_picture(&compositor.capture(), 1, |x, y| {
            if inside(x, y) { format.encoding().unwrap().held(WHITE) } else { BLACK }
        });
    }
}

#[test]
fn alpha_aspect_and_flip_reach_the_compositor() {
    let compositor = Compositor::start();
    let config =
        SwapchainConfig::new(1, 2).pixel_format(PixelFormat::ABGR8888).alpha_format(AlphaFormat::NonPremultiplied);
    let mut swapchain = swapchain(&compositor, config.pixel_aspect_ratio((3, 1)).transform(Transform::FlipVertical));
    let mut frame = swapchain.acquire().unwrap();
    frame.fill(|_, y| [255, 0, 0, if y == 0 { 51 } else { 0 }]);
    frame.present_with(Time::ASAP, options().layer(layer().position((0, 0)))).unwrap();
    compositor.step(1);
    assert_rectangle(&compositor.capture(), (0, 1, 3, 1), [51, 0, 0]);
}

#[test]
fn resizing_keeps_the_picture_until_the_next_frame_and_frees_the_old_images() {
    let compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, screen());
    swapchain.set_layer(&layer().position((0, 0))).unwrap();
    drawn(&mut swapchain, RED).present().unwrap();
    compositor.step(1);
    let allocated = || compositor.status()["memory"]["allocated_bytes"].as_u64().unwrap();
    let at_first = allocated();
    (1..=100).for_each(|side| swapchain.resize(side, side).unwrap());
    swapchain.resize(10, 5).unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
    let frame = drawn(&mut swapchain, GREEN);
    assert_eq!((frame.width(), frame.height(), frame.age()), (10, 5, None));
    frame.present_with(Time::ASAP, options().damage([])).unwrap();
    compositor.step(1);
    assert_rectangle(&compositor.capture(), (0, 0, 10, 5), GREEN);
    assert!(allocated() < at_first);
    swapchain.dispatch().unwrap();
    assert!(!is_readable_within(&swapchain, Duration::ZERO), "an old image's fence is still watched");
}

#[test]
fn a_refused_change_leaves_the_swapchain_working() {
    let compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, screen());
    for config in [
        SwapchainConfig::new(0, 4),
        screen().image_count(1),
        screen().color_space(ColorSpace::Rec709),
        screen().pixel_format(PixelFormat(1)),
        screen().pixel_aspect_ratio((0, 0)),
    ] {
        assert!(matches!(swapchain.set_config(config), Err(Error::InvalidInput(_))));
    }
    assert_refused(swapchain.set_layer(&layer().opacity(2.0)), ErrorKind::InvalidArgument, &["opacity"]);
    drawn(&mut swapchain, RED).present().unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
}

#[test]
fn age_says_which_picture_an_image_still_holds() {
    let compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, screen());
    for number in 1..=6u8 {
        let mut frame = swapchain.acquire().unwrap();
        assert_eq!(frame.age(), (number > 2).then_some(2));
        assert_eq!(frame.rows(0).next().unwrap().to_vec()[0], number.saturating_sub(2));
        frame.fill(|_, _| [number; 4]);
        frame.present().unwrap();
        compositor.step(1);
    }
    drop(drawn(&mut swapchain, RED));
    assert_eq!(swapchain.acquire().unwrap().age(), None, "a dropped frame may be half drawn");
}

#[test]
fn an_event_loop_is_woken_when_an_image_is_free() {
    let compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, screen());
    for number in 1..=3 {
        swapchain.try_acquire().unwrap().unwrap().present_at(refresh(number)).unwrap();
    }
    compositor.step(1);
    assert!(swapchain.try_acquire().unwrap().is_none() && !is_readable_within(&swapchain, Duration::ZERO));
    compositor.step(1);
    assert!(is_readable_within(&swapchain, PATIENCE));
    assert!(swapchain.try_acquire().unwrap().is_some() && !is_readable_within(&swapchain, Duration::ZERO));
}

#[test]
fn frames_never_overtake_unless_flushed() {
    let compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, screen());
    drawn(&mut swapchain, RED).present_at(refresh(3)).unwrap();
    let raised = drawn(&mut swapchain, GREEN).present().unwrap();
    compositor.step(3);
    assert_eq!(raised.wait().unwrap().time, refresh(3));
    drawn(&mut swapchain, RED).present_at(refresh(99)).unwrap();
    swapchain.flush().unwrap();
    drawn(&mut swapchain, BLUE).present_at(refresh(4)).unwrap();
    compositor.step(1);
    swapchain.wait_until_latched().unwrap();
    assert_all(&compositor.capture(), BLUE);
}

#[test]
fn waiting_for_the_deadline_takes_no_time_on_a_virtual_clock() {
    // Sleeping through these would take ten minutes.
    let compositor = Compositor::with(launcher().output("8x8@1").clock(Clock::Fast));
    let mut swapchain = swapchain(&compositor, SwapchainConfig::new(8, 8));
    for second in 1..=600 {
        let coming = swapchain.wait_for_deadline(Duration::from_millis(2)).unwrap();
        assert_eq!(coming.display.as_nanos(), second * 1_000_000_000);
        drawn(&mut swapchain, RED).present().unwrap();
    }
}

#[test]
fn waiting_for_the_deadline_sleeps_until_the_lead_before_it() {
    let compositor = on_clock(Clock::Real);
    let mut swapchain = swapchain(&compositor, screen());
    let mut previous = now();
    for lead in [1, 4, 4, 40].map(Duration::from_millis) {
        let asked = now();
        let coming = swapchain.wait_for_deadline(lead).unwrap();
        assert!(coming.latch - lead >= asked && now() >= coming.latch - lead && coming.display > previous);
        previous = drawn(&mut swapchain, RED).present_at(coming.display).unwrap().wait().unwrap().time;
    }
}

#[test]
fn a_dead_compositor_ends_a_wait_for_an_image() {
    let mut compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, screen());
    (0..3).for_each(|_| drop(drawn(&mut swapchain, RED).present().unwrap()));
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(matches!(swapchain.acquire().map(drop), Err(Error::Disconnected))));
        compositor.kill();
    });
    assert!(is_readable_within(&swapchain, PATIENCE));
    assert!(matches!(swapchain.reconnect(Duration::ZERO), Err(Error::Unreachable(_))));
    compositor.restart();
    swapchain.reconnect(Duration::ZERO).unwrap();
    assert!(!is_readable_within(&swapchain, Duration::ZERO));
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
}

#[test]
fn it_reconnects_by_itself_with_its_layer_and_picture() {
    let mut compositor = Compositor::start();
    let mut swapchain = swapchain(&compositor, SwapchainConfig::new(8, 8).reconnect(PATIENCE));
    swapchain.set_layer(&layer().name("survivor").size((30, 30))).unwrap();
    let changes = layer().fit(true).position((3, 4));
    drawn(&mut swapchain, RED).present_with(Time::ASAP, options().layer(changes)).unwrap();
    compositor.step(1);

    // While it waits, and after a clean exit.
    compositor.terminate();
    std::thread::scope(|scope| {
        scope.spawn(|| drop(swapchain.acquire().unwrap()));
        compositor.restart();
    });
    compositor.step(1);
    assert_rectangle(&compositor.capture(), (3, 4, 8, 8), RED);

    // While it draws, and after a crash.
    let frame = drawn(&mut swapchain, GREEN);
    compositor.restart();
    let reply = frame.present().unwrap();
    compositor.step(1);
    assert_eq!(reply.wait().unwrap().time, refresh(1));
    assert_rectangle(&compositor.capture(), (3, 4, 8, 8), GREEN);
    assert_eq!(compositor.pipe_status("survivor")["presents"], 1);
}

#[test]
fn it_does_not_reconnect_after_its_own_fault_or_out_of_a_restricted_socket() {
    let mut compositor = Compositor::start();
    let mut faulty = swapchain(&compositor, screen().reconnect(PATIENCE));
    drawn(&mut faulty, RED).present_with(Time::ASAP, options().layer(layer().opacity(2.0))).unwrap();
    assert_closed(faulty.wait_until_latched(), ErrorKind::InvalidArgument, &["opacity"]);

    let socket = compositor.control().new_socket(Rights::Restricted).unwrap();
    let mut restricted =
        Swapchain::new(Connection::from_socket(socket).unwrap(), screen().reconnect(PATIENCE)).unwrap();
    compositor.restart();
    assert!(matches!(restricted.acquire().map(drop), Err(Error::Unreachable(_))));
}
