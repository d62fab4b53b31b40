"""The words of headings in other languages, put into English."""

import re
import unicodedata

# Alphabetic scripts have spaces, so only whole words count. Accents and case do not matter.
_WORDS = {
    "longitude": "longitud longitudine laenge länge längengrad lengdegrad lengde längdegrad "
    "længdegrad lengtegraad pituusaste długość boylam bujur долгота довгота μήκος",
    "latitude": "latitud latitudine breite breitengrad breddegrad bredde breddgrad breedtegraad "
    "leveysaste szerokość enlem lintang широта πλάτος",
    "time": "zeit uhrzeit hora heure ora orario tijd tidspunkt aika czas godzina saat zaman waktu "
    "время час ώρα",
    "date": "datum fecha dato päivämäärä tarih tanggal дата ημερομηνία",
    "timestamp": "zeitstempel horodatage",
    "buoy": "boje bouée boya boia bøye boei poiju boja şamandıra буй буя дрифтер дрифтера",
    "number": "nummer numéro номер",
    "id": "identifiant identificador kennung идентификатор",
    "year": "год",
    "month": "месяц",
    "day": "день",
    "minute": "мин минута минуты",
    "degree": "град градусы",
    "west": "ouest oeste ovest з.д западная",
    "east": "в.д восточная",
    "south": "sud süd ю.ш южная",
    "north": "с.ш северная",
    "timezone": "zeitzone tijdzone tidszon tidssone fuseau huso fuso",
    "msk": "мск",
    "local": "местное lokal lokale",
    "status": "zustand état estado stato состояние статус",
    "type": "typ tipo modell modèle modelo тип модель",
}
# Chinese, Japanese and Korean run their words together.
_SYLLABLES = {
    "longitude": "经度 經度 経度 경도",
    "latitude": "纬度 緯度 위도",
    "longitude east": "东经 東經 東経",
    "longitude west": "西经 西經 西経",
    "latitude north": "北纬 北緯",
    "latitude south": "南纬 南緯",
    "time": "时间 時間 時刻 日時 시간 시각 일시",
    "time utc+8": "北京时间 北京时",
    "time jst": "日本時間",
    "time local": "当地时间 現地時間",
    "timezone": "时区 時區",
    "date": "日期 日付 年月日 날짜 일자",
    "buoy": "浮标 浮標 ブイ 부이",
    "number": "编号 編號 番号 번호",
    "year": "年",
    "month": "月",
    "day": "日",
    "hour": "时 時",
    "minute": "分",
    "second": "秒",
    "status": "状态 狀態 状態 상태",
    "type": "型号 类型",
    "received": "接收 受信 수신",
}
_ACCENTS = re.compile("[\u0300-\u036f]")


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text)))


def _spellings(entries: dict[str, str]) -> dict[str, str]:
    return {_plain(word): english for english, words in entries.items() for word in words.split()}


_ENGLISH = _spellings(_WORDS) | _spellings(_SYLLABLES)
_FOREIGN = re.compile(
    rf"(?<![^\W\d_])(?:{'|'.join(map(re.escape, _spellings(_WORDS)))})(?![^\W\d_])|"
    + "|".join(sorted(_spellings(_SYLLABLES), key=len, reverse=True)),
    re.IGNORECASE,
)


def in_english(text: str) -> str:
    """The text without accents, and with the words that matter to a reader translated."""
    return _FOREIGN.sub(lambda word: f" {_ENGLISH.get(word[0].lower(), word[0])} ", _plain(text))
