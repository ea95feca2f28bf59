//! `show`, with files that other programs wrote, beside what those programs read back.

use crate::common::*;

/// A folder with `source.png`, which has no symmetry.
fn with_source() -> Scratch {
    let scratch = Scratch::new();
    Picture::from_fn(48, 32, |x, y| [(x * 5) as u8, (y * 8) as u8, (40 + x + 2 * y) as u8])
        .save(scratch.path("source.png"))
        .unwrap();
    scratch
}

/// Compares each file, shown at its own size, with Pillow's reading of it over black.
#[track_caller]
fn assert_shown_as_pillow_reads(scratch: &Scratch, files: &[&str], tolerance: u8) {
    scratch.ok(&format!(
        r#"pil 'read = lambda f: ImageOps.exif_transpose(Image.open(f)).convert("RGBA").crop((0, 0, 64, 48))
[Image.alpha_composite(Image.new("RGBA", (64, 48), "black"), read(f)).save(f + ".ref.png") for f in {files:?}]'
        run --frames out -- sh -ec 'for file; do imagepipe show --once --position 0,0 $file; done' - {}"#,
        files.join(" ")
    ));
    for (number, file) in (1..).zip(files) {
        assert_near(file, &scratch.picture(&format!("{file}.ref.png")), &scratch.frame("out", number), tolerance);
    }
}

#[test]
fn pngs_as_people_save_them() {
    let scratch = with_source();
    scratch.ok(r#"pil "s = Image.open('source.png')
[s.convert(mode).save(mode + '.png') for mode in ['1', 'L', 'P']]
s.quantize(4).save('two-bit.png', bits=2); s.quantize(16).save('keyed.png', transparency=3)
s.save('rgb-keyed.png', transparency=(0, 0, 40)); s.save('misnamed.jpg', 'PNG')
s.putalpha(s.getchannel('G')); s.save('RGBA.png'); s.convert('LA').save('LA.png')"
        ffmpeg -i source.png -flags +ildct interlaced.png; ffmpeg -i source.png -pix_fmt rgb48be deep.png
        ffmpeg -i RGBA.png -pix_fmt rgba64be deep-alpha.png"#);
    let exact =
        ["source.png", "1.png", "L.png", "P.png", "two-bit.png", "keyed.png", "rgb-keyed.png", "interlaced.png"];
    assert_shown_as_pillow_reads(&scratch, &exact, 0);
    assert_shown_as_pillow_reads(&scratch, &["misnamed.jpg", "RGBA.png", "LA.png", "deep.png", "deep-alpha.png"], 1);
    scratch.ok(r#"pil "Image.new('I;16', (4, 3), 77 * 257).save('grey.png')"
        cat grey.png | run --frames out -- imagepipe show --once -"#);
    assert_eq!(scratch.frame("out", 1), Picture::from_fn(64, 48, |_, _| [77; 3]));
}

#[test]
fn jpegs_of_every_kind_and_orientation() {
    let scratch = with_source();
    scratch.ok(r#"pil "s = Image.open('source.png')
s.save('plain.jpg'); s.save('progressive.jpg', progressive=True); s.save('full.jpg', subsampling=0)
s.convert('L').save('grey.jpg'); s.convert('CMYK').save('cmyk.jpg'); s.crop((0, 0, 47, 31)).save('odd.jpg')
Image.merge('CMYK', s.split() + (s.getchannel('R'),)).save('inky.jpg', progressive=True)
for turn in range(10):
    exif = Image.Exif(); exif[0x112] = turn; s.save(f'{turn}.jpg', exif=exif)
exif[0x112] = 6; s.save('turned.png', exif=exif)"
        cat source.png >> plain.jpg"#);
    let kinds =
        ["plain.jpg", "progressive.jpg", "full.jpg", "grey.jpg", "cmyk.jpg", "inky.jpg", "odd.jpg", "turned.png"];
    assert_shown_as_pillow_reads(&scratch, &kinds, 4);
    let turns: Vec<String> = (0..10).map(|turn| format!("{turn}.jpg")).collect();
    assert_shown_as_pillow_reads(&scratch, &turns.iter().map(String::as_str).collect::<Vec<_>>(), 4);
}

#[test]
fn webps_and_gifs() {
    let scratch = with_source();
    scratch.ok(r#"pil "s = Image.open('source.png')
s.save('lossy.webp'); s.save('lossless.webp', lossless=True); s.save('still.gif')
s.quantize(16).save('keyed.gif', transparency=3)
exif = Image.Exif(); exif[0x112] = 6; s.save('turned.webp', lossless=True, exif=exif.tobytes()[6:])
s.putalpha(s.getchannel('G')); s.save('clear.webp')"
        head -c -1 still.gif > no-trailer.gif"#);
    assert_shown_as_pillow_reads(&scratch, &["lossless.webp", "turned.webp", "still.gif", "keyed.gif"], 0);
    assert_shown_as_pillow_reads(&scratch, &["lossy.webp", "clear.webp", "no-trailer.gif"], 1);
}

/// The files hold next to nothing, so only their headers can have been read.
#[test]
fn a_picture_that_would_pass_the_memory_limit_is_refused_by_its_header() {
    let scratch = with_source();
    scratch.ok(r#"pil "import struct, zlib
s = Image.open('source.png'); s.save('a.jpg'); s.save('a.gif'); s.save('a.webp', lossless=True)
def patch(name, at, new):
    old = open(name, 'rb').read(); at = at(old)
    open('huge' + name[-5:].lstrip('ae'), 'wb').write(old[:at] + new + old[at + len(new):])
head = b'IHDR' + struct.pack('>II', 30000, 30000) + bytes([8, 2, 0, 0, 0])
patch('source.png', lambda _: 12, head + struct.pack('>I', zlib.crc32(head)))
patch('a.jpg', lambda old: old.index(b'\xff\xc0') + 5, struct.pack('>HH', 30000, 30000))
patch('a.gif', lambda _: 6, struct.pack('<HH', 30000, 30000))
patch('a.webp', lambda _: 21, struct.pack('<I', 15999 | 15999 << 14))
Image.new('RGB', (1000, 1000)).save('big.png')""#);
    for kind in ["png", "jpg", "gif", "webp"] {
        let script = format!("ulimit -d 400000; run -- imagepipe show --once huge.{kind}");
        scratch.says(1, &script, &["it is too large", "--memory-limit is 2048 MiB"]);
    }
    scratch.says(1, "run -- imagepipe show --once big.png --memory-limit 11", &["1000x1000 may take 12 MiB"]);
    scratch.ok("run -- imagepipe show --once big.png --memory-limit 12");
    let endless = "run -- imagepipe show --once --memory-limit 1 - < <(cat source.png /dev/zero)";
    scratch.says(1, endless, &["the file passes --memory-limit"]);
}

#[test]
fn the_placement_flags() {
    let scratch = Scratch::new();
    Picture::from_fn(2, 1, |x, _| [RED, GREEN][x as usize]).save(scratch.path("pair.png")).unwrap();
    let dim = [[102, 0, 0], [0, 102, 0]];
    // Each half's left, top, right and bottom.
    for (flags, halves, colours) in [
        ("", [[0, 8, 32, 40], [32, 8, 64, 40]], [RED, GREEN]),
        ("--position 3,4", [[3, 4, 4, 5], [4, 4, 5, 5]], [RED, GREEN]),
        ("--size 20x10", [[22, 19, 32, 29], [32, 19, 42, 29]], [RED, GREEN]),
        ("--position -5,-2 --size 20x10 -z -3", [[0, 0, 5, 8], [5, 0, 15, 8]], [RED, GREEN]),
        ("--rotation 90", [[20, 0, 44, 24], [20, 24, 44, 48]], [RED, GREEN]),
        ("--rotation 180 --opacity 0.4", [[32, 8, 64, 40], [0, 8, 32, 40]], dim),
    ] {
        scratch.ok(&format!("run --frames out -- imagepipe show --once pair.png --filter nearest {flags}"));
        let expected = Picture::from_fn(64, 48, |x, y| {
            let covers =
                |&[left, top, right, bottom]: &[u32; 4]| (left..right).contains(&x) && (top..bottom).contains(&y);
            halves.iter().position(covers).map_or(BLACK, |half| colours[half])
        });
        assert_near(flags, &expected, &scratch.frame("out", 1), 0);
    }
}

#[test]
fn it_stays_at_its_depth_until_the_compositor_exits() {
    let (scratch, mut compositor) = (Scratch::new(), Compositor::with(launcher().output("8x8").clock(Clock::Fast)));
    let shows = [("top", RED, "1"), ("under", BLUE, "0")].map(|(name, colour, z)| {
        let (file, before) = (scratch.path(name), compositor.status()["counters"]["latched"].clone());
        Picture::from_fn(1, 1, |_, _| colour).save(&file).unwrap();
        let show = Running::spawn(compositor.command("imagepipe").args(["show", "-z", z]).arg(file));
        eventually("it is shown", || compositor.status()["counters"]["latched"] != before);
        show
    });
    assert_all(&compositor.capture(), RED);
    assert_eq!(compositor.pipe_status("top")["z"], 1);
    compositor.terminate();
    shows.into_iter().for_each(|mut show| assert!(show.wait().success()));
}

#[test]
fn what_cannot_be_shown_is_named() {
    let scratch = with_source();
    scratch.ok("touch empty; ffmpeg -i source.png it.bmp; ffmpeg -i source.png -q 1 it.jpg
        head -c -40 source.png > cut.png; head -c -200 it.jpg > cut.jpg
        for kind in webp gif; do ffmpeg -i source.png it.$kind; head -c -60 it.$kind > cut.$kind; done");
    for (code, arguments, cause) in [
        (1, "absent.png", "cannot read absent.png: No such file"),
        (1, "empty", "it is empty"),
        (1, "it.bmp", "not a PNG, JPEG, WebP or GIF"),
        (1, "cut.webp", "cannot read cut.webp: it is damaged or cut off"),
        (1, "cut.gif", "cannot read cut.gif: it is damaged or cut off"),
        (1, "cut.png", "cannot read cut.png"),
        (1, "cut.jpg", "cannot read cut.jpg: it is cut off"),
        (1, "source.png --output HDMI", "HEADLESS-1"),
        (1, "source.png --opacity 2", "from 0 to 1"),
        (2, "source.png --size 20", "like 640x360"),
        (2, "source.png --rotation 45", "270"),
        (2, "source.png --fit stretch", "contain"),
        (2, "source.png --linger 61", "from 0 to 60"),
        (2, "source.png --each 0", "above 0"),
        (2, "source.png --loop", "--once"),
    ] {
        scratch.says(code, &format!("run -- imagepipe show --once {arguments}"), &[cause]);
    }
}
