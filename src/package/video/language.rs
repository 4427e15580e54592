//! Language tags, from the form in containers to the form in manifests.

/// The ISO 639-1 code of each common language, then its ISO 639-2 codes.
const CODES: &str = "\
    ar:ara bg:bul bn:ben ca:cat cs:ces:cze cy:cym:wel da:dan de:deu:ger el:ell:gre en:eng es:spa \
    et:est eu:eus:baq fa:fas:per fi:fin fr:fra:fre ga:gle gl:glg he:heb hi:hin hr:hrv hu:hun \
    hy:hye:arm id:ind is:isl:ice it:ita ja:jpn ka:kat:geo kn:kan ko:kor lt:lit lv:lav mk:mkd:mac \
    ml:mal mr:mar ms:msa:may my:mya:bur nb:nob nl:nld:dut nn:nno no:nor pa:pan pl:pol pt:por \
    ro:ron:rum ru:rus sk:slk:slo sl:slv sq:sqi:alb sr:srp sv:swe sw:swa ta:tam te:tel th:tha \
    tl:tgl tr:tur uk:ukr ur:urd vi:vie zh:zho:chi";

/// The longest tag that RFC 5646 §4.4.1 asks readers to allow for.
const MAX_TAG_BYTES: usize = 35;

/// `code` as an RFC 5646 tag, which has two letters where it can (§2.2.1). `None` if it names no
/// language. A tag is safe in a path, in XML and in a playlist.
pub fn tag(code: &str) -> Option<String> {
    let code = code.trim().to_ascii_lowercase();
    let (language, rest) = code.split_at(code.find('-').unwrap_or(code.len()));
    let is_tag = matches!(language.len(), 2 | 3)
        && code.len() <= MAX_TAG_BYTES
        && code.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    let mut known = CODES.split(' ');
    let known = known.find(|codes| codes.split(':').any(|code| code == language));
    let language = known.map_or(language, |codes| &codes[..2]);
    (is_tag && language != "und").then(|| format!("{language}{rest}"))
}

#[test]
fn tags_are_short_and_plain() {
    for (code, expected) in [("ger", "de"), ("DEU", "de"), ("por-BR", "pt-br"), ("yue", "yue")] {
        assert_eq!(tag(code).as_deref(), Some(expected));
    }
    for code in ["", "und", "English", "en-\"/>", "../"] {
        assert_eq!(tag(code), None);
    }
}
