#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    imagepipe_tests_fuzz::messages::check(input);
});
