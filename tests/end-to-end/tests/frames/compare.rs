use crate::common::*;

#[test]
fn compare_passes_fails_or_complains() {
    let scratch = Scratch::new();
    painted(1).save(scratch.path("a.png")).unwrap();
    let spoilt =
        Picture::from_fn(WIDTH, HEIGHT, |x, y| if (x, y) == (63, 47) { [168, 153, 90] } else { paint(2, x, y) });
    painted(2).save(scratch.path("b.png")).unwrap();
    spoilt.save(scratch.path("<c>.png")).unwrap();
    assert_eq!(scratch.ok("imagepipe compare a.png a.png"), "");
    let phrases = ["1 pixel differs; the largest difference is 165, at (63, 47)", "to/<c>.diff.png", "to/report.html"];
    scratch.says(1, "imagepipe compare b.png '<c>.png' --report to", &phrases);
    assert!(!scratch.text("to/report.html").contains("<c>"));
    assert_eq!(scratch.picture("to/<c>.diff.png").pixels().last(), Some(&[255, 0, 0]));
    scratch.ok("imagepipe compare b.png '<c>.png' --tolerance 165");
    scratch.says(2, "imagepipe compare a.png absent.png", &["absent.png", "No such file"]);
    scratch.says(2, "echo text > text.png; imagepipe compare text.png a.png", &["text.png", "not a PNG"]);
}

#[test]
fn grey_one_bit_and_transparent_pngs_are_read_as_they_would_be_shown() {
    let scratch = Scratch::new();
    scratch.ok(r#"pil "[Image.new(m, (2, 1), c).save(m + '.png') for m, c in
        [('1', 1), ('L', 77), ('LA', (200, 51)), ('RGBA', (255, 100, 0, 51)), ('I;16', 0x4d00)]]""#);
    for (mode, pixel) in [("1", [255; 3]), ("L", [77; 3]), ("LA", [40; 3]), ("RGBA", [51, 20, 0]), ("I;16", [77; 3])] {
        assert_eq!(scratch.picture(&format!("{mode}.png")).pixels(), [pixel; 2], "{mode}");
    }
}
