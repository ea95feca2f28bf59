//! `show` and the colours that a file says it has, beside Little CMS.

use crate::common::*;

/// `tag` adds a chunk to a PNG. `srgb` is Little CMS's profile, and `p3` and `swapped` are made from it.
const PRELUDE: &str = r"import io, struct, zlib; from PIL import ImageCms
def tag(name, picture, *chunks):
    picture.save(name); old = open(name, 'rb').read()
    new = b''.join(struct.pack('>I', len(it) - 4) + it + struct.pack('>I', zlib.crc32(it)) for it in chunks)
    open(name, 'wb').write(old[:33] + new + old[33:])
fixed = lambda *values: b''.join(struct.pack('>i', round(value * 65536)) for value in values)
gama = lambda value: b'gAMA' + struct.pack('>I', value)
srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile('sRGB')).tobytes()
swapped = srgb.replace(b'rXYZ', b'?XYZ').replace(b'gXYZ', b'rXYZ').replace(b'?XYZ', b'gXYZ')
p3 = bytearray(srgb)
for name, xyz in (b'r', (.5151, .2412, -.0011)), (b'g', (.292, .6922, .0419)), (b'b', (.1571, .0666, .7841)):
    at = struct.unpack_from('>I', srgb, srgb.index(name + b'XYZ') + 4)[0] + 8; p3[at:at + 12] = fixed(*xyz)
p3 = bytes(p3)
def profile(kind, space, connection, tags):
    at, table, data = 132 + 12 * len(tags), b'', b''
    for name, body in tags.items(): table += name + struct.pack('>II', at + len(data), len(body)); data += body
    head = struct.pack('>I', at + len(data)) + srgb[4:8] + b'\2\20\0\0' + kind + space + connection + srgb[24:128]
    return head + struct.pack('>I', len(tags)) + table + data
def by_lcms(name):
    it = Image.open(name); icc = io.BytesIO(it.info['icc_profile'])
    ImageCms.profileToProfile(it, icc, io.BytesIO(srgb), ImageCms.Intent.RELATIVE_COLORIMETRIC, 'RGB').save(name + '.ref.png')
orange, grey = Image.new('RGB', (64, 48), (200, 80, 60)), Image.new('L', (64, 48), 55)
many = Image.frombytes('RGB', (64, 48), bytes(c for y in range(48) for x in range(64) for c in (x * 4, y * 5, x * y % 256)))
";

fn made(script: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(&format!("pil \"{PRELUDE}{script}\""));
    scratch
}

#[test]
fn tagged_pictures_are_converted_unless_told_not_to_be() {
    let scratch = made(
        r"tag('cicp.png', orange, b'cICP\14\15\0\1', gama(100000)); orange.save('icc.png', icc_profile=p3)
orange.save('icc.webp', lossless=True, icc_profile=p3); orange.save('icc.jpg', icc_profile=swapped + bytes(70000))
tag('linear.png', grey, gama(100000)); tag('deep.png', Image.new('I;16', (4, 3), 100), gama(100000))
tag('narrow.png', grey, b'cICP\1\15\0\0'); orange.putalpha(128); orange.save('clear.png', icc_profile=p3)",
    );
    let (files, orange) = ("cicp.png icc.png icc.webp icc.jpg linear.png deep.png narrow.png clear.png", [200, 80, 60]);
    let p3 = [216, 69, 50];
    for (flags, expected) in [
        ("", [p3, p3, p3, [80, 201, 61], [128; 3], [5; 3], [45; 3], [108, 35, 25]]),
        ("--unconverted", [orange, orange, orange, orange, [55; 3], [0; 3], [55; 3], [100, 40, 30]]),
    ] {
        scratch.ok(&format!("run --frames out -- imagepipe show {flags} {files}"));
        assert_colours(flags, &scratch.pixels_at("out", 32, 24), &expected, 1);
    }
}

#[test]
fn profiles_of_light_grey_and_ink_give_what_little_cms_does() {
    let scratch = made(
        r"many.save('p3.png', icc_profile=p3)
white = b'XYZ \0\0\0\0' + fixed(.9642, 1, .8249)
curve = b'curv\0\0\0\0\0\0\0\1\1\x80\0\0'
many.convert('L').save('grey.png', icc_profile=profile(b'mntr', b'GRAY', b'XYZ ', {b'wtpt': white, b'kTRC': curve}))
inks = [(c, m, y, k) for c in (0, 1) for m in (0, 1) for y in (0, 1) for k in (0, 1)]
lab = bytes(v for c, m, y, k in inks for v in (220 - 30 * (c + m) - 90 * k, 128 + 20 * (m - c), 128 + 25 * y))
ramp = bytes(range(256))
table = b'mft1\0\0\0\0\4\3\2\0' + fixed(1, 0, 0, 0, 1, 0, 0, 0, 1) + ramp * 4 + lab + ramp * 3
press = profile(b'prtr', b'CMYK', b'Lab ', {b'wtpt': white, b'A2B0': table})
Image.merge('CMYK', many.split() + (grey,)).save('ink.jpg', icc_profile=press)
[by_lcms(name) for name in ['p3.png', 'grey.png', 'ink.jpg']]",
    );
    scratch.ok("run --frames out -- imagepipe show p3.png grey.png ink.jpg");
    for (number, (name, tolerance)) in (1..).zip([("p3.png", 2), ("grey.png", 2), ("ink.jpg", 4)]) {
        assert_near(name, &scratch.picture(&format!("{name}.ref.png")), &scratch.frame("out", number), tolerance);
    }
}

#[test]
fn srgb_a_gamma_of_2_2_and_what_cannot_be_understood_keep_their_exact_pixels() {
    let scratch = made(
        r"import os; os.mkdir('all'); many.save('plain.png'); many.save('all/icc.png', icc_profile=srgb)
tag('all/gamma.png', many, gama(45455)); tag('all/rounded.png', many, gama(45000)); tag('all/zero.png', many, gama(0))
tag('all/chunk.png', many, b'sRGB\0', gama(100000)); tag('all/cicp.png', many, b'cICP\1\15\0\1')
tag('all/video.png', many, b'cICP\1\1\0\1'); tag('all/unknown.png', many, b'cICP\2\2\0\1')
many.save('all/cut.png', icc_profile=p3[:200]); many.save('all/junk.png', icc_profile=b'junk' * 99)",
    );
    scratch.ok("run --frames out -- imagepipe show all");
    for (number, name) in (1..).zip(scratch.names("all")) {
        assert_near(&name, &scratch.picture("plain.png"), &scratch.frame("out", number), 0);
    }
}

/// (121, 83, 61) is how PQ and BT.2020 store the light that is (196, 49, 28) in sRGB.
#[test]
fn an_hdr_png_is_tone_mapped() {
    let scratch = made(r"tag('pq.png', Image.new('RGB', (4, 3), (121, 83, 61)), b'cICP\11\20\0\1')");
    scratch.ok("run --frames out -- imagepipe show --once pq.png");
    assert_colours("PQ", &scratch.pixels_at("out", 32, 24), &[[196, 49, 28]], 3);
}

#[test]
fn a_fade_cuts_between_hdr_and_other_pictures() {
    let scratch = made(r"tag('pq.png', orange, b'cICP\11\20\0\1'); grey.save('plain.png')");
    scratch.ok("run --frames out -- imagepipe show plain.png pq.png plain.png --each 1 --fade 0.05");
    assert_eq!(scratch.refreshes("out").len(), 3);
}
