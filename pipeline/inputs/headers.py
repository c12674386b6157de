"""Recognise column names in English, French, Spanish, German, Chinese and Korean.

Each constant is a `HeaderPattern`, which is called to test a header: `LATITUDE("GPS_Lat")` is true.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


@lru_cache(maxsize=4096)
def normalize_header(header: str) -> str:
    """Return a header as lower-case words without accents.

    For example, 'DateOfCall' and 'DATE_OF_CALL' both become 'date of call'.
    """
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", header))
    bare = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    bare = unicodedata.normalize("NFC", bare).casefold().replace("#", " no ")
    return " ".join(re.findall(r"[a-z]+|\d+|[^\W\da-z_]+", bare))


@dataclass(frozen=True)
class HeaderPattern:
    """A test of whether a column's name has a certain meaning, such as "latitude".

    Attributes:
        words: Terms, separated by spaces, that must match a whole word of the name or all of it.
        parts: Terms, separated by spaces, that may match anywhere in the name, ignoring its spaces.
    """

    words: str = ""
    parts: str = ""

    def __call__(self, header: str) -> bool:
        """Return whether the header has this meaning."""
        text = normalize_header(header)
        joined = text.replace(" ", "")
        return bool(set(self.words.split()) & {*text.split(), joined}) or any(
            part in joined for part in self.parts.split()
        )

    def remainder(self, header: str) -> str:
        """Return the header without this meaning's terms.

        The two columns of a pair have the same remainder, as with 'scene_lat' and 'scene_lon'.
        """
        words = [
            word for word in normalize_header(header).split() if word not in self.words.split()
        ]
        return re.sub("|".join(self.parts.split()) or "$^", "", "".join(words))


LONGITUDE = HeaderPattern(
    "lon long lng lange laenge", "longitude longitud langengrad laengengrad 经度 經度 경도"
)
LATITUDE = HeaderPattern("lat breite", "latitude latitud breitengrad 纬度 緯度 위도")
EASTING = HeaderPattern("east este ost e", "easting rechtswert ostwert")
NORTHING = HeaderPattern("north norte nord n", "northing hochwert nordwert")
X = HeaderPattern("x xcoord xcoordinate coordx pointx geox utmx xkoordinate", "横坐标")
Y = HeaderPattern("y ycoord ycoordinate coordy pointy geoy utmy ykoordinate", "纵坐标")
AXES = ((LONGITUDE, LATITUDE), (X, Y), (EASTING, NORTHING))
POSITION = HeaderPattern(
    "wkt geom point shape gps", "location position geometr coord koord ubicacion 坐标 经纬度 좌표"
)
LONGITUDE_FIRST = HeaderPattern("xy", "lonlat lnglat longlat longitudelatitude 经纬度 경위도")
OTHER_PLACE = HeaderPattern(
    "", "station caserne wache hospital destination centroid zip 消防站 소방서"
)

TIME = HeaderPattern(
    "dt dttm ts tm when day jour dia tag",
    "date time dttm fecha hora heure datum zeit 时间 日期 时刻 時間 일시 일자 시각 시간 년월일 "
    "날짜",
)
CLOCK = HeaderPattern("hour hr tm", "time clock hora heure zeit stunde 时间 时刻 시각 시간")
WEEK = HeaderPattern("", "week semaine semana woche")
UTC = HeaderPattern("utc gmt zulu")
ALARM = HeaderPattern(
    "", "alarm call receiv report creat occur alert appel aviso llamada meld notruf eingang "
    "接警 报警 立案 发生 起火 신고 접수 발생"
)  # fmt: skip
DISPATCH = HeaderPattern("", "dispatch entry watch mobilis despacho 出动 出警 调派 출동")
# When the fire began, which a record may give beside the time of the call.
ONSET = HeaderPattern("", "occur onset ignit 起火 发生 발생")
UNIT_DISPATCH = HeaderPattern(
    "", "dispatch mobilis assigned despacho alarmierung 调派 派遣 出警 派出 출동"
)
CLEAR = HeaderPattern("", "clear availab inservice released einsatzende 归队 귀소")
ARRIVAL = HeaderPattern("", "arriv onscene atscene llegada ankunft eintreff 到场 到达 도착")
AT_SCENE = HeaderPattern("", "onscene atscene")
EN_ROUTE = HeaderPattern(
    "",
    "reactionsec enroute turnout ausruck depart salida responsedttm timemobile 出动时 出站 출발",
)
SETTING_OFF = HeaderPattern("responding mobile enrt")
OTHER_EVENT = HeaderPattern(
    "ack entry",
    "acknowl patient hospital destination transport staging staged control extinguish contain "
    "cancel updat modif edit export load asof",
)
OTHER_SERVICE = HeaderPattern("pd ems", "police ambulance medic 微站")
NOT_ALARM = HeaderPattern(
    "end fin ende load loaded zone",
    "clear close updat modif edit availab control extinguish respon transport hospital export "
    "inservice asof loaded scrape snapshot travel attend duration elapsed birth extract cierre "
    "结束 扑灭 更新 归队 종료 진화 귀소 소요 진압",
)
RESPONSE_DURATION = HeaderPattern(
    "", "responsetime responsesec responsemin attendancetime hilfsfrist tempsdereponse "
    "tiempoderespuesta 响应时间 출동소요 도착소요 所要時間"
)  # fmt: skip
TRAVEL_DURATION = HeaderPattern(
    "",
    "traveltime travelsec travelmin traveltm drivetime drivingtime drivingsec drivingmin drivesec "
    "drivinginmin drivinginsec travelinmin travelinsec fahrzeit fahrtzeit tempsdetrajet 行驶时间",
)
SECONDS = HeaderPattern("s sec secs sek", "second sekund segundo 秒 초")
MINUTES = HeaderPattern("min mins", "minut 分 분")
DATE_PARTS = (
    HeaderPattern("year yr yyyy annee an ano anio jahr 年 年份 년 연도"),
    HeaderPattern("month mm mois mes monat 月 月份 월"),
    HeaderPattern("day dd jour dia tag 日 일"),
    HeaderPattern("hour hr hh heure hora stunde 时 小时 시"),
    HeaderPattern("minute min minuto 分 分钟 분"),
)

_TRUCKS = (
    "units trucks pumps engines vehicles appliances apparatus unites vehicules camions unidades "
    "vehiculos camiones dotaciones fahrzeuge einheiten"
)
TRUCK_COUNT = HeaderPattern(
    _TRUCKS,
    "prlcount appliancecount "
    "pumpcount unitcount truckcount vehiclecount enginecount numunits numpumps numtrucks "
    "numberofunits nombreunites unitssent trucksdispatched unitsdispatched fahrzeuganzahl "
    "anzahlfahrzeuge 车辆数 出动车 消防车 出车数 차량수 출동차량 소방차 동원장비",
)
NOT_TRUCK_COUNT = HeaderPattern(
    "id type name code", "resident dwelling housing involved damaged destroy hours cost logement"
)
UNIT_NAME = HeaderPattern(
    "unit unitid unitname unitno unitnumber unitcode apparatus apparatusid apparatusname vehicleid "
    "callsign radioname resourcecode resourceid unite unidad fahrzeug funkrufname 车辆编号 차량호수"
)
UNIT_TYPE = HeaderPattern(
    "",
    "unittype unitclass apparatustype vehicletype resourcetype appliancetype typeofunit "
    "typedunite typeunite tipodeunidad fahrzeugtyp fahrzeugart 车辆类型 차종",
)
CREW = HeaderPattern("crew crewsize riders besatzung", "staffing")
CALL_TYPE = HeaderPattern(
    "nature problem",
    "calltype incidenttype eventtype typeofincident typeofcall incidentgroup naturecode "
    "responsetype typedesc inctype "
    "typedincident tipodeincidente einsatzart stichwort 警情类型 사고유형",
)
PRIORITY = HeaderPattern("", "priorit priorid urgency dringlichkeit 优先级")
PEOPLE = HeaderPattern(
    "staff crew men", "people person firefighter responder manpower einsatzkr 人 인원"
)
STATUS = HeaderPattern("etat estado", "status statut disposition 状态 상태")
COST = HeaderPattern("cost costs price prix precio preis kosten cout coste", "造价")
ADDRESS = HeaderPattern(
    "addr loc block", "address adres location intersection crossroad direccion anschrift 地址 주소"
)
SECOND_UNIT = HeaderPattern("second zweite zweites deuxieme", "2nd 第二")
INCIDENT = HeaderPattern(
    "inc cad",
    "incident call event intervention einsatz siniestro 警情 案件 事件 火灾 사건 재난 사고 접수",
)
NUMBER = HeaderPattern(
    "id no nr num nbr number key code incidentid callid eventid callno incidentno einsatznr",
    "number nummer numero 编号 单号 번호",
)
NOT_INCIDENT_NUMBER = HeaderPattern(
    "of", "type group class categ zip post station unit caller phone"
)
NAME = HeaderPattern(
    "name nom nombre label title", "name bezeichnung 名称 站名 명칭 이름 기관명 센터명 서명"
)
STATION = HeaderPattern(
    "", "station caserne wache estacion parque firehouse 消防站 中队 소방서 센터"
)
DEPLOYED_FROM = HeaderPattern("", "deployedfrom responding callsign homestation")
NOT_A_NAME = HeaderPattern(
    "st rd", "street road addr city county town owner user contact agency file"
)
KIND = HeaderPattern(
    "", "propertycategory propertyuse occupancy placetype kindofplace objektart 场所 장소대분류"
)

_COMMON_MEANINGS = (
    *(axis for pair in AXES[:2] for axis in pair),
    POSITION,
    TIME,
    TRUCK_COUNT,
    NUMBER,
    NAME,
)


def is_known_header(cell: str) -> bool:
    """Return whether a cell reads like the name of a column that some reader looks for."""
    return len(cell) < 50 and any(meaning(cell) for meaning in _COMMON_MEANINGS)
