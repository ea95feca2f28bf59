//! Frame callbacks and presentation feedback.

use std::time::{Duration, Instant};

use imagepipe_sdk::OutputChanges;
use imagepipe_tests_support::{BLUE, GREEN, RED, assert_all};
use imagepipe_tests_wayland::core::wl_callback::{self, WlCallback};
use imagepipe_tests_wayland::core::wl_surface::WlSurface;
use imagepipe_tests_wayland::wp::presentation_time::client::wp_presentation::WpPresentation;
use imagepipe_tests_wayland::wp::presentation_time::client::wp_presentation_feedback::Event;
use imagepipe_tests_wayland::{Client, Kiosk};

use crate::pictures::FULL;

fn ask(client: &Client, surface: &WlSurface) -> WlCallback {
    let callback = surface.frame(&client.handle, ());
    surface.commit();
    callback
}

fn time_of(client: &mut Client, callback: &WlCallback) -> u64 {
    client.wait(callback, |event| match event {
        wl_callback::Event::Done { callback_data } => Some(callback_data.into()),
        _ => None,
    })
}

/// Asks for a callback and lets one refresh pass. Gives whether it came with that refresh's time.
fn is_paced_by_refreshes(kiosk: &Kiosk, client: &mut Client, surface: &WlSurface) -> bool {
    let callback = ask(client, surface);
    client.round_trip();
    let refresh = kiosk.compositor.step(1);
    time_of(client, &callback) == refresh.as_nanos() / 1_000_000
}

/// More times than a pipe may hold fences.
#[test]
fn a_callback_comes_at_each_refresh_even_with_no_new_buffer() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let window = client.window(FULL, RED);
    kiosk.frame(&mut client);
    let early = ask(&client, &window.surface);
    assert!(client.take(&early).is_empty());
    kiosk.frame(&mut client);
    assert!((0..520).all(|_| is_paced_by_refreshes(&kiosk, &mut client, &window.surface)));
}

#[test]
fn a_surface_under_its_own_subsurface_keeps_the_pace() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let window = client.empty_window(None);
    client.subsurface(&window.surface, (0, 0), &client.solid(FULL, GREEN));
    client.solid(FULL, RED).show(&window.surface);
    kiosk.frame(&mut client);
    assert!((0..5).all(|_| is_paced_by_refreshes(&kiosk, &mut client, &window.surface)));
}

#[test]
fn hidden_and_empty_surfaces_are_called_back_slowly() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (hidden, empty) = (client.window(FULL, RED), client.empty_window(None));
    client.window(FULL, GREEN);
    kiosk.frame(&mut client);
    let start = Instant::now();
    for callback in [ask(&client, &hidden.surface), ask(&client, &empty.surface)] {
        time_of(&mut client, &callback);
    }
    assert!(start.elapsed() >= Duration::from_secs(1));
}

#[test]
fn callbacks_slow_down_while_nothing_shows_and_then_speed_up() {
    let power =
        |kiosk: &Kiosk, on| kiosk.compositor.control().configure_output("", &OutputChanges::default().power(on));
    let (kiosk, mut client) = Kiosk::start(&[]);
    let window = client.window(FULL, RED);
    kiosk.frame(&mut client);
    power(&kiosk, false).unwrap();
    assert!(!(0..5).all(|_| is_paced_by_refreshes(&kiosk, &mut client, &window.surface)));
    power(&kiosk, true).unwrap();
    assert!((0..3).all(|_| is_paced_by_refreshes(&kiosk, &mut client, &window.surface)));
}

#[test]
fn feedback_gives_the_refresh_that_showed_a_commit_or_says_that_none_did() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (window, presentation) = (client.empty_window(None), client.bind::<WpPresentation>());
    // The first is skipped, the third is replaced while the queue is full, and the fourth goes a refresh later.
    let feedbacks = [RED, GREEN, RED, BLUE].map(|colour| {
        let feedback = presentation.feedback(&window.surface, &client.handle, ());
        client.solid(FULL, colour).show(&window.surface);
        client.round_trip();
        feedback
    });
    assert_all(&kiosk.frame(&mut client), GREEN);
    assert_all(&kiosk.frame(&mut client), BLUE);
    let outcomes = feedbacks.map(|feedback| {
        client.wait(&feedback, |event| match event {
            Event::Presented { tv_sec_lo, tv_nsec, refresh, .. } => Some(Some((tv_sec_lo, tv_nsec, refresh))),
            Event::Discarded => Some(None),
            _ => None,
        })
    });
    assert_eq!(outcomes, [None, Some((0, 16_666_667, 16_666_667)), None, Some((0, 33_333_334, 16_666_667))]);
}
