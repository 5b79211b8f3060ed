<?xml version="1.0" encoding="UTF-8"?>
<bundleDescription xmlns="urn:3GPP:metadata:2005:MBMS:userServiceDescription"
    xmlns:r9="urn:3GPP:metadata:2009:MBMS:userServiceDescription"
    xmlns:r12="urn:3GPP:metadata:2013:MBMS:userServiceDescription">
  <userServiceDescription serviceId="urn:example:news">
    <name lang="fr">Télé</name>
    <deliveryMethod sessionDescriptionURI="news.sdp">
      <r12:broadcastAppService>
        <r12:basePattern>http://tv.example/hd/</r12:basePattern>
        <r12:serviceArea>1</r12:serviceArea>
        <r12:serviceArea>2</r12:serviceArea>
      </r12:broadcastAppService>
      <r12:unicastAppService>
        <r12:basePattern>http://tv.example/sd/</r12:basePattern>
      </r12:unicastAppService>
    </deliveryMethod>
    <r9:availabilityInfo>
      <r9:infoBinding>
        <r9:serviceArea>1</r9:serviceArea>
        <r9:serviceArea>2</r9:serviceArea>
        <r9:radioFrequency>1</r9:radioFrequency>
      </r9:infoBinding>
    </r9:availabilityInfo>
    <r12:appService appServiceDescriptionURI="http://tv.example/news.mpd" mimeType="application/dash+xml">
      <r12:alternativeContent>
        <r12:basePattern>http://tv.example/hd/</r12:basePattern>
        <r12:basePattern>http://tv.example/sd/</r12:basePattern>
      </r12:alternativeContent>
    </r12:appService>
  </userServiceDescription>
</bundleDescription>
