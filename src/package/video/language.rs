//! Turning the language codes in video files into the tags that manifests use.

/// One word for each common language: its two-letter ISO 639-1 code, and then its three-letter
/// ISO 639-2 codes, with colons between them.
const CODES: &str = "\
    ar:ara bg:bul bn:ben ca:cat cs:ces:cze cy:cym:wel da:dan de:deu:ger el:ell:gre en:eng es:spa \
    et:est eu:eus:baq fa:fas:per fi:fin fr:fra:fre ga:gle gl:glg he:heb hi:hin hr:hrv hu:hun \
    hy:hye:arm id:ind is:isl:ice it:ita ja:jpn ka:kat:geo kn:kan ko:kor lt:lit lv:lav mk:mkd:mac \
    ml:mal mr:mar ms:msa:may my:mya:bur nb:nob nl:nld:dut nn:nno no:nor pa:pan pl:pol pt:por \
    ro:ron:rum ru:rus sk:slk:slo sl:slv sq:sqi:alb sr:srp sv:swe sw:swa ta:tam te:tel th:tha \
    tl:tgl tr:tur uk:ukr ur:urd vi:vie zh:zho:chi";

/// The longest tag that RFC 5646 §4.4.1 asks readers to allow for.
const MAX_TAG_BYTES: usize = 35;

/// `code` as an RFC 5646 tag, in its two-letter form if it has one (§2.2.1). `None` if `code` is
/// malformed or is `und`, for "undetermined". The result is safe in a path, in XML and in a playlist.
pub fn tag(code: &str) -> Option<String> {
    let code = code.trim().to_ascii_lowercase();
    let (language, rest) = code.split_at(code.find('-').unwrap_or(code.len()));
    let is_tag = matches!(language.len(), 2 | 3)
        && code.len() <= MAX_TAG_BYTES
        && code.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    if !is_tag || language == "und" {
        return None;
    }

    let language = two_letter_code(language).unwrap_or(language);
    Some(format!("{language}{rest}"))
}

fn two_letter_code(language: &str) -> Option<&'static str> {
    let codes = CODES.split(' ').find(|codes| codes.split(':').any(|code| code == language))?;
    Some(&codes[..2])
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
