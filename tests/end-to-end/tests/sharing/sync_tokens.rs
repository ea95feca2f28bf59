//! Ordering calls across connections.
//!
//! `Step` is the one call that can be made to wait: for all that others have written. So the tests of order write a
//! whole scene while the compositor is stopped, and tell what came before the step from what came after by the time.

use std::num::NonZeroU32;

use imagepipe_protocol::wire::SyncTokenParts;
use imagepipe_tests_support::raw::{COMPOSITOR, LAYER, RECORDER};

use crate::common::*;

/// A client that writes its calls without waiting for any.
struct Player {
    raw: RawClient,
    /// A guess at the token that its next `GenSyncToken` makes.
    next_token: String,
}

impl Player {
    fn new(compositor: &Compositor) -> Self {
        let mut raw = compositor.raw();
        let first: String = raw.call(SHARED_IMAGES, "GenSyncToken", &(7u64,)).unwrap().body().deserialize().unwrap();
        Self { raw, next_token: at_point(&first.into(), 2).to_string() }
    }

    fn step(&mut self) -> &mut Self {
        self.raw.send(COMPOSITOR, "Step", &(1u32,));
        self
    }

    fn generate(&mut self) -> NonZeroU32 {
        self.raw.send(SHARED_IMAGES, "GenSyncToken", &(7u64,))
    }

    fn wait(&mut self, token: &str) -> NonZeroU32 {
        self.raw.send(SHARED_IMAGES, "WaitSyncToken", &(token,))
    }

    fn text_of(&mut self, call: NonZeroU32) -> String {
        self.raw.reply(call).unwrap().body().deserialize().unwrap()
    }

    fn look_at_clock(&mut self) -> NonZeroU32 {
        self.raw.send(LAYER, "GetTiming", &(0u32,))
    }

    fn saw_the_step(&mut self, look: NonZeroU32) -> bool {
        Timing::from_dict(&self.raw.reply(look).unwrap().body().deserialize().unwrap()).unwrap().now.as_nanos() > 0
    }
}

fn at_point(token: &SyncToken, point: u64) -> SyncToken {
    match token.parts().unwrap() {
        SyncTokenParts::Verified { timeline, .. } => SyncTokenParts::Verified { timeline, point }.into(),
        SyncTokenParts::Unverified { tag, .. } => SyncTokenParts::Unverified { tag, point }.into(),
    }
}

fn verified(connection: &Connection, token: SyncToken) -> SyncToken {
    let mut tokens = [token];
    connection.verify_sync_tokens(&mut tokens).unwrap();
    tokens[0].clone()
}

fn outcome(connection: &Connection, token: &SyncToken) -> Result<WaitOutcome> {
    connection.wait_sync_token(token)?.wait()
}

#[test]
fn shared_image_sync_token_puts_its_waiters_later_calls_after_its_makers_earlier_ones() {
    let compositor = start();
    let [mut owner, mut waiter, mut bystander] = [(); 3].map(|()| Player::new(&compositor));
    let (made, unrelated) = frozen(&compositor, || (owner.step().generate(), bystander.look_at_clock()));
    let (wait, after) = (waiter.wait(&owner.text_of(made)), waiter.look_at_clock());
    assert_eq!(waiter.text_of(wait), "reached");
    assert!(waiter.saw_the_step(after) && !bystander.saw_the_step(unrelated));
}

#[test]
fn shared_image_sync_token_cycle_is_broken_and_both_carry_on() {
    let compositor = start();
    let [mut one, mut two] = [(); 2].map(|()| Player::new(&compositor));
    let (ones_wait, twos_wait) = frozen(&compositor, || {
        // Each makes its token after waiting for the other's.
        let waits = (one.step().wait(&two.next_token), two.wait(&one.next_token));
        one.generate();
        two.generate();
        waits
    });
    assert_eq!([one.text_of(ones_wait), two.text_of(twos_wait)], ["reached", "never-issued"]);
}

#[test]
fn shared_image_sync_token_cycle_through_a_recorder_that_holds_the_clock_is_broken() {
    let compositor = start();
    let [mut owner, mut recorder] = [(); 2].map(|()| Player::new(&compositor));
    // Its first frame and this one are all that a recording has room for.
    recorder.raw.call(RECORDER, "Start", &(raw::Dict::from([("lossless", true.into())]),)).unwrap();
    let pipe = compositor.pipe();
    pipe.show(pipe.solid(1, 1, RED).id);
    let (wait, after) = frozen(&compositor, || {
        owner.step().generate();
        let wait = recorder.wait(&owner.next_token);
        recorder.raw.send(RECORDER, "NextFrame", &());
        (wait, owner.look_at_clock())
    });
    assert_eq!(recorder.text_of(wait), "never-issued");
    assert!(owner.saw_the_step(after));
}

#[test]
fn shared_image_sync_token_stays_reached_when_its_owner_dies_and_no_later_point_ever_is() {
    let compositor = start();
    let (mut actor, connection) = (Actor::start(&compositor, &[]), compositor.connect());
    let token: SyncToken = actor.tell("token").into();
    let later = at_point(&token, 2);
    assert_eq!(outcome(&connection, &token).unwrap(), WaitOutcome::Reached);
    assert_eq!(outcome(&connection, &later).unwrap(), WaitOutcome::NeverIssued);
    drop(actor);
    compositor.step(1);
    assert_eq!(outcome(&connection, &token).unwrap(), WaitOutcome::Reached);
    assert_eq!(outcome(&connection, &later).unwrap(), WaitOutcome::OwnerGone);
    let another = start();
    assert_eq!(outcome(&another.connect(), &token).unwrap(), WaitOutcome::OwnerGone);
}

#[test]
fn shared_image_sync_token_whose_waiter_leaves_disturbs_nobody() {
    let compositor = start();
    let [mut owner, mut waiter] = [(); 2].map(|()| Player::new(&compositor));
    let after = frozen(&compositor, || {
        owner.step().generate();
        waiter.wait(&owner.next_token);
        drop(waiter);
        owner.look_at_clock()
    });
    assert!(owner.saw_the_step(after));
}

#[test]
fn shared_image_destroyed_after_a_sync_token_lasts_until_the_import_before_it() {
    for with_token in [true, false] {
        let compositor = start();
        let [mut creator, mut importer] = [(); 2].map(|()| Player::new(&compositor));
        let arguments = (description().to_dict(), Vec::<raw::Fd<'_>>::new());
        let created = creator.raw.call(SHARED_IMAGES, "CreateSharedImage", &arguments).unwrap().body();
        let (mailbox, _, _): (&str, Vec<raw::Fd<'_>>, raw::Dict<'_>) = created.deserialize().unwrap();
        let destroy = |creator: &mut Player, token: &str| {
            creator.raw.send(SHARED_IMAGES, "DestroySharedImage", &(mailbox, token))
        };
        let (import, made) = frozen(&compositor, || {
            let import = importer.step().raw.send(SHARED_IMAGES, "ImportSharedImage", &(mailbox, vec!["cpu-read"]));
            (!with_token).then(|| destroy(&mut creator, ""));
            (import, importer.generate())
        });
        if with_token {
            let destroyed = destroy(&mut creator, &importer.text_of(made));
            creator.raw.reply(destroyed).unwrap();
        }
        assert_eq!(importer.raw.reply(import).is_ok(), with_token);
        assert_eq!(importer.raw.call(SHARED_IMAGES, "ReleaseSharedImage", &(mailbox,)).is_ok(), with_token);
        assert_eq!(sharing(&compositor)["count"], 0);
    }
}

#[test]
fn shared_image_destroy_after_lets_go_even_if_its_token_is_refused() {
    let compositor = start();
    let (creator, other) = (compositor.connect(), compositor.connect());
    let unverified = other.gen_sync_token().unwrap();
    assert_refused(create(&creator).destroy_after(&unverified), ErrorKind::UnverifiedToken);
    let image = painted(&creator, RED);
    let (scope, token) = (image.begin_access(READ).unwrap(), verified(&other, unverified.clone()));
    assert!(matches!(import(&creator, &image).destroy_after(&token), Err(Error::InvalidInput(_))));
    image.destroy_after(&unverified).unwrap();
    assert_eq!(sharing(&compositor)["count"], 1);
    drop(scope);
    create(&creator).destroy_after(&token).unwrap();
    assert_eq!(sharing(&compositor)["count"], 0);
}

#[test]
fn shared_image_sync_tokens_are_made_and_waited_for_without_a_round_trip() {
    let compositor = start();
    let (writer, reader) = (compositor.connect(), compositor.connect());
    let image = create(&writer);
    let (imported, mut scope) = (import(&reader, &image), image.begin_access(WRITE).unwrap());
    scope.pixels_mut().unwrap().fill(|_, _| [255; 4]);
    let (mut tokens, own_wait) = frozen(&compositor, || {
        let mut tokens: Vec<_> = (0..20).map(|_| writer.gen_sync_token().unwrap()).collect();
        tokens.push(scope.end_with_token(&[]).unwrap());
        let own_wait = writer.wait_sync_token(&tokens[0]).unwrap();
        assert!(own_wait.try_wait().unwrap().is_none());
        (tokens, own_wait)
    });
    assert_eq!(own_wait.wait().unwrap(), WaitOutcome::Reached);

    // The reader has tokens of its own, with the same numbers.
    (0..30).for_each(|_| drop(reader.gen_sync_token().unwrap()));
    assert_refused(outcome(&reader, &tokens[20]), ErrorKind::UnverifiedToken);
    assert_refused(reader.verify_sync_tokens(&mut tokens), ErrorKind::UnverifiedToken);
    writer.verify_sync_tokens(&mut tokens).unwrap();
    assert!(tokens.iter().all(SyncToken::is_verified));
    frozen(&compositor, || {
        reader.verify_sync_tokens(&mut tokens).unwrap();
        reader.wait_sync_token(&tokens[20]).unwrap();
    });
    assert_eq!(colour_of(&imported), WHITE);
}

#[test]
fn shared_image_sync_token_that_was_never_issued_holds_nobody() {
    let compositor = start();
    let (owner, waiter) = (compositor.connect(), compositor.connect());
    let unverified = owner.gen_sync_token().unwrap();
    let token = verified(&owner, unverified.clone());
    for point in [0, 2, u64::MAX] {
        assert_eq!(outcome(&waiter, &at_point(&token, point)).unwrap(), WaitOutcome::NeverIssued);
        assert_eq!(outcome(&owner, &at_point(&unverified, point)).unwrap(), WaitOutcome::NeverIssued);
        assert_refused(owner.verify_sync_tokens(&mut [at_point(&unverified, point)]), ErrorKind::InvalidArgument);
    }
    for text in ["", "verified", "verified:x:y", "unverified:x:1"] {
        assert_refused(outcome(&waiter, &text.into()), ErrorKind::InvalidArgument);
    }
}

#[test]
fn shared_image_sync_tokens_are_limited() {
    let compositor = Compositor::with(calm("[limits]\nsync_tokens = 3"));
    let connection = compositor.connect();
    // Points that have been reached cost nothing.
    let mut tokens: Vec<_> = (0..10).map(|_| connection.gen_sync_token().unwrap()).collect();
    connection.verify_sync_tokens(&mut tokens[..3]).unwrap();
    assert_closed(connection.verify_sync_tokens(&mut tokens[3..7]), ErrorKind::LimitExceeded, "sync_tokens");
}
