varanus::include_varanus!(query First(inside: &str) = "sound.sq");

fn main() {}
