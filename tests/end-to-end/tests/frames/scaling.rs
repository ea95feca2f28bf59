//! How `show` and `play` meet their zone.

use crate::common::*;

/// The least and the greatest red, away from the edges.
fn swing(picture: &Picture) -> (u8, u8) {
    let reds = || (4..picture.width() - 4).map(|x| pixel(picture, x, picture.height() / 2)[0]);
    (reds().min().unwrap(), reds().max().unwrap())
}

#[test]
fn fine_lines_shrink_to_an_even_grey_unless_the_filter_is_linear() {
    let scratch = Scratch::new();
    scratch.ok(r#"pil "Image.frombytes('L', (4000, 2250), b'\0\xff' * 4500000).save('lines.png')"
        ffmpeg -f lavfi -i "nullsrc=s=1920x1080,geq=lum='16+219*mod(X,2)':cb=128:cr=128" -frames 1 -pix_fmt yuv420p lines.y4m"#);
    for (size, command) in [("1920x1080", "show --once lines.png"), ("500x282", "play lines.y4m")] {
        let swing_with = |flags: &str| {
            scratch.ok(&format!("imagepipe run --output {size} --frames out -- imagepipe {command} {flags}"));
            swing(&scratch.frame("out", 1))
        };
        let (smooth, linear) = (swing_with(""), swing_with("--filter linear"));
        assert!(smooth.0 >= 119 && smooth.1 <= 136, "{command}: {smooth:?}");
        assert!(linear.0 < 20 && linear.1 > 235, "{command}: {linear:?}");
    }
}

#[test]
fn a_zone_can_contain_be_covered_or_be_filled() {
    let scratch = Scratch::new();
    let shade = |y: u32| if (5..15).contains(&y) { 255 } else { 100 };
    Picture::from_fn(20, 20, |_, y| [shade(y); 3]).save(scratch.path("square.png")).unwrap();
    // Each is square only once it has been turned, or its pixels widened.
    scratch.ok(r#"pil "exif = Image.Exif(); exif[0x112] = 6
Image.open('square.png').rotate(90).save('turned.png', exif=exif)"
        ffmpeg -i square.png -vf scale=10:20:flags=neighbor,setsar=2 -pix_fmt gray square.y4m"#);
    for (fit, columns) in [("contain", 14..34), ("cover", 4..44), ("fill", 4..44)] {
        let shade = |y| if fit == "cover" { 255 } else { shade(y) };
        let inside = |x, y| columns.contains(&x) && (8..28).contains(&y);
        let expected = Picture::from_fn(64, 48, |x, y| if inside(x, y) { [shade(y - 8); 3] } else { BLACK });
        for command in ["show --once square.png", "show --once turned.png", "play square.y4m"] {
            let flags = format!("--position 4,8 --size 40x20 --filter nearest --fit {fit}");
            scratch.ok(&format!("run --frames out -- imagepipe {command} {flags}"));
            assert_near(&format!("{command} {fit}"), &expected, &scratch.frame("out", 1), 0);
        }
    }
}

#[test]
fn a_picture_that_is_too_long_for_an_image_is_shrunk() {
    let scratch = Scratch::new();
    scratch.ok(r#"pil "Image.new('RGB', (17000, 1000), 'red').save('panorama.jpg')
tall = Image.new('RGBA', (20, 20000), (0, 255, 0, 0)); tall.paste('blue', (0, 10000, 20, 20000)); tall.save('tall.png')"
        imagepipe run --output 1920x1080 --frames out -- imagepipe show --once panorama.jpg
        run --frames tall -- imagepipe show --once --fit fill tall.png"#);
    let expected = Picture::from_fn(1920, 1080, |_, y| if (483..483 + 113).contains(&y) { RED } else { BLACK });
    assert_near("panorama", &expected, &scratch.frame("out", 1), 1);
    let tall = scratch.frame("tall", 1);
    assert_eq!([pixel(&tall, 9, 20), pixel(&tall, 9, 28)], [BLACK, BLUE]);
    assert!(tall.pixels().iter().all(|pixel| pixel[1] == 0), "the clear part's colour shows");
}
