/// 128 random bits, in hexadecimal.
pub fn unguessable() -> String {
    let mut bytes = [0; 16];
    rustix::io::retry_on_intr(|| rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty()))
        .expect("Linux has had getrandom since 3.17");
    format!("{:032x}", u128::from_ne_bytes(bytes))
}
